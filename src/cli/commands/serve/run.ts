import { once } from 'node:events';
import { resolve } from 'node:path';
import { merge } from 'rxjs';
import {
  quirks as allQuirks,
  serveModel,
  type ModelOptions,
  type ModelStats,
  type Quirk,
} from '../../../entries/model.js';
import { describeByReason } from '../../shared/drops.js';
import { totalCount } from '../../../util/counters.js';
import { CommandError, UsageError } from '../../shared/errors.js';
import { onInterrupt } from '../../shared/signals.js';
import { formatCount, print, printJson, printNote, shellQuote } from '../../shared/output.js';
import { fileOfWire, isSameFile } from '../../shared/paths.js';
import { claimStdoutForBinary, isClosedPipe } from '../../shared/standard-streams.js';
import { openWireFlag } from '../../shared/wire.js';
import { captureWire, type WireCapture } from './capture.js';
import { readControlLines } from './control.js';
import { printFindings } from './log.js';
import { DeviceObservers, type ObserverFlags } from './observers.js';
import { readScenario } from './scenario.js';

export interface ServeFlags
  extends
    ObserverFlags,
    Pick<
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
  readonly json?: boolean;
}

export async function serve(allFlags: ServeFlags): Promise<void> {
  checkUsage(allFlags);
  const { socket, wire, capture, scenario, json, quirks, ...rest } = allFlags;
  const { control, trace, verbose, ui, port, ...flags } = rest;
  const file = scenario === undefined ? undefined : await readScenario(scenario);
  const chosenQuirks = quirks?.join() === 'all' ? allQuirks : (quirks as Quirk[] | undefined);
  const device = { ...file?.device, ...flags, ...(chosenQuirks && { quirks: chosenQuirks }) };
  const stop = new AbortController();
  const stopped = once(stop.signal, 'abort');
  onInterrupt(() => stop.abort());
  const server = await serveModel(socket, { ...device, wire: await openWireFlag(wire, device) });
  printFindings(server);
  const observers = new DeviceObservers(server, { control, trace, verbose, ui, port });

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
    observers.start();
    for (const fault of file?.faults ?? []) server.fault(fault);
    // On a loopback, each frame that leaves is also one that arrives.
    const frames$ = wire === 'loopback' ? server.sent$ : merge(server.sent$, server.received$);
    if (capture !== undefined) recording = await captureWire(frames$, capture, () => stop.abort());
    const url = await observers.servePage();
    const pageHelp = url === undefined ? '' : `\nThe page, for a browser:\n  ${url}\n`;
    await (json ? printNote : print)(connectionHelp(socket, wire) + pageHelp);
    if (control) readControlLines(server, stop);
    await stopped;
  } finally {
    await server.close();
    const noteFailure = (error: unknown): void => {
      if (!isClosedPipe(error)) failure ??= error;
    };
    await recording?.finished.catch(noteFailure);
    await observers.close().catch(noteFailure);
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

function checkUsage(flags: ServeFlags): void {
  const { socket, wire, capture, trace, scenario, control, json } = flags;
  if (socket === '-')
    throw new UsageError('--socket needs a path: a socket cannot be standard output.');
  if (flags.port !== undefined && !flags.ui) throw new UsageError('--port goes with --ui.');
  if (capture === '-') claimStdoutForBinary('--capture', 'a capture', json);
  const wireFile = fileOfWire(wire);
  if ([control, scenario === '-', wireFile === '-'].filter(Boolean).length > 1)
    throw new UsageError('Only one flag can read standard input. Name a file.');
  if (capture !== undefined && wireFile !== undefined && isSameFile(wireFile, capture))
    throw new UsageError(
      `${capture} is the wire's file too, which it would overwrite. Name another.`,
    );
  if (trace === undefined || trace === '-') return;
  if (capture !== undefined && (resolve(capture) === resolve(trace) || isSameFile(capture, trace)))
    throw new UsageError(`--trace and --capture both name ${trace}. Give each its own file.`);
}

function describeServed({ transmitted, discarded, received, dropped }: ModelStats): string {
  const reasons = describeByReason(dropped);
  const unsent = discarded > 0 ? ` ${formatCount(discarded)} more from the driver never left.` : '';
  return `${formatCount(transmitted)} frames left, ${formatCount(received)} arrived, and ${formatCount(totalCount(dropped))} were dropped${reasons && `: ${reasons}`}.${unsent}`;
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
