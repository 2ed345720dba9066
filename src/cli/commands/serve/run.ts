import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { lastValueFrom, merge, type Observable } from 'rxjs';
import { createCapture } from '../../../entries/capture.js';
import { mapAsync } from '../../../entries/gvnic.js';
import {
  parseScenario,
  quirks as allQuirks,
  serveModel,
  type Fault,
  type ModelOptions,
  type ModelServer,
  type ModelStats,
  type Quirk,
  type ScenarioFile,
} from '../../../entries/model.js';
import { describeByReason } from '../../shared/drops.js';
import { totalCount } from '../../../util/counters.js';
import { CommandError, UsageError } from '../../shared/errors.js';
import { onInterrupt } from '../../shared/signals.js';
import { formatCount, print, printJson, printNote, shellQuote } from '../../shared/output.js';
import { fileOfWire, isSameFile } from '../../shared/paths.js';
import {
  claimStdoutForBinary,
  isClosedPipe,
  pathOrStdout,
  standardInput,
} from '../../shared/standard-streams.js';
import { openWireFlag } from '../../shared/wire.js';

export interface ServeFlags extends Pick<
  ModelOptions,
  | 'machine'
  | 'rscWindowMs'
  | 'format'
  | 'features'
  | 'revision'
  | 'queues'
  | 'mtu'
  | 'ringSize'
  | 'mac'
> {
  readonly quirks?: string[];
  readonly socket: string;
  readonly wire: string;
  readonly capture?: string;
  readonly scenario?: string;
  readonly control?: boolean;
  readonly json?: boolean;
}

export async function serve(allFlags: ServeFlags): Promise<void> {
  const { socket, wire, capture, scenario, control, json, quirks, ...flags } = allFlags;
  if (socket === '-')
    throw new UsageError('--socket needs a path: a socket cannot be standard output.');
  if (capture === '-') claimStdoutForBinary('--capture', 'a capture', json);
  const wireFile = fileOfWire(wire);
  if ([control, scenario === '-', wireFile === '-'].filter(Boolean).length > 1)
    throw new UsageError('Only one flag can read standard input. Name a file.');
  if (capture !== undefined && wireFile !== undefined && isSameFile(wireFile, capture))
    throw new UsageError(
      `${capture} is the wire's file too, which it would overwrite. Name another.`,
    );
  const file = scenario === undefined ? undefined : await readScenario(scenario);
  const chosenQuirks = quirks?.join() === 'all' ? allQuirks : (quirks as Quirk[] | undefined);
  const device = { ...file?.device, ...flags, ...(chosenQuirks && { quirks: chosenQuirks }) };
  const stop = new AbortController();
  const stopped = once(stop.signal, 'abort');
  onInterrupt(() => stop.abort());
  const server = await serveModel(socket, { ...device, wire: await openWireFlag(wire, device) });
  for (const fault of file?.faults ?? []) server.fault(fault);
  server.client$.subscribe((event) => {
    void printNote(
      'detail' in event ? `${event.type}: ${event.detail}` : `A client ${event.type}.`,
    );
  });
  server.violation$.subscribe(
    ({ name, detail }) => void printNote(`violation: ${name}: ${detail}`),
  );
  server.warning$.subscribe(({ name, detail }) => void printNote(`warning: ${name}: ${detail}`));

  let failure: unknown;
  server.wireEnded.then(
    () => printNote('The wire has delivered its last frame.'),
    (error: unknown) => {
      failure ??= error;
      stop.abort();
    },
  );

  let recording: WireCapture | undefined;
  try {
    // On a loopback, each frame that leaves is also one that arrives.
    const frames$ = wire === 'loopback' ? server.sent$ : merge(server.sent$, server.received$);
    if (capture !== undefined) recording = await captureWire(frames$, capture, () => stop.abort());
    await (json ? printNote : print)(connectionHelp(socket, wire));
    if (control) readFaultCommands(server, stop);
    await stopped;
  } finally {
    await server.close();
    await recording?.finished.catch((error: unknown) => {
      if (!isClosedPipe(error)) failure ??= error;
    });
  }

  const { violations, warnings } = server;
  const stats = server.stats();
  const uncaptured = recording?.missed ?? 0;
  if (json) await printJson({ ...stats, uncaptured, violations, warnings });
  else await print(describeServed(stats));
  if (uncaptured > 0)
    await printNote(`The capture could not keep up, and lacks ${formatCount(uncaptured)} frames.`);
  if (failure) throw failure;
  if (violations.length > 0)
    throw new CommandError(
      `The driver broke the protocol ${formatCount(violations.length)} times.`,
    );
}

function describeServed({ transmitted, discarded, received, dropped }: ModelStats): string {
  const reasons = describeByReason(dropped);
  const unsent = discarded > 0 ? ` ${formatCount(discarded)} more from the driver never left.` : '';
  return `${formatCount(transmitted)} frames left, ${formatCount(received)} arrived, and ${formatCount(totalCount(dropped))} were dropped${reasons && `: ${reasons}`}.${unsent}`;
}

async function readScenario(path: string): Promise<ScenarioFile> {
  const bytes = await readWithSizeLimit(
    path === '-' ? standardInput('a scenario') : createReadStream(path),
  ).catch((error: NodeJS.ErrnoException) => {
    throw new CommandError(
      `Cannot read the scenario ${path}: ${error.code === 'ENOENT' ? 'there is no such file' : error.message}.`,
    );
  });
  return parseScenario(bytes, path);
}

/** Stops reading after 2 MiB, enough for `parseScenario` to refuse the file as too long. */
async function readWithSizeLimit(stream: AsyncIterable<Buffer>): Promise<Buffer> {
  const pieces: Buffer[] = [];
  let size = 0;
  for await (const piece of stream) {
    pieces.push(piece);
    if ((size += piece.length) > 2 ** 21) break;
  }
  return Buffer.concat(pieces);
}

interface WireCapture {
  missed: number;
  finished: Promise<void>;
}

/** Implements --capture. A wire cannot wait for a disk, so overflow is dropped and counted. */
async function captureWire(
  frames$: Observable<Uint8Array>,
  path: string,
  onFailure: () => void,
): Promise<WireCapture> {
  const writer = await createCapture(pathOrStdout(path), { live: true });
  const written$ = frames$.pipe(
    mapAsync((data) => writer.write({ data }), {
      overflow: 'drop-newest',
      limit: 16_384,
      onDrop: () => recording.missed++,
    }),
  );
  const finished = lastValueFrom(written$, { defaultValue: undefined }).finally(() =>
    writer.close(),
  );
  finished.catch(onFailure);
  const recording: WireCapture = { missed: 0, finished };
  return recording;
}

/**
 * Implements --control. Each line of standard input is a fault's type, or a fault in JSON. A bad
 * line is reported and ignored.
 */
function readFaultCommands(server: ModelServer, stop: AbortController): void {
  const lines = createInterface({ input: process.stdin, signal: stop.signal });
  lines.on('close', () => stop.abort());
  lines.on('line', (line) => {
    const text = line.trim();
    try {
      if (text !== '')
        server.fault((text.startsWith('{') ? JSON.parse(text) : { type: text }) as Fault);
    } catch (error) {
      void printNote(`gvnic: ${(error as Error).message}`);
    }
  });
}

/** Returns the flags that connect QEMU or this driver to the socket, ready to paste. */
function connectionHelp(socket: string, wire: string): string {
  const path = resolve(socket);
  const device = JSON.stringify({ driver: 'vfio-user-pci', socket: { path, type: 'unix' } });
  return [
    `Serving a gVNIC at ${path}, wired to ${wire}.`,
    '',
    "For QEMU 10.1.1 or later, with the guest's memory shared:",
    '  -m 1G -object memory-backend-memfd,id=ram,size=1G,share=on -M q35,memory-backend=ram \\',
    `  -device ${shellQuote(device)}`,
    '',
    'For this driver:',
    `  --device ${shellQuote(`vfio-user:${path}`)}`,
    '',
  ].join('\n');
}
