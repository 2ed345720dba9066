import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import { scanTrace, thinTrace } from '../../../devtools/trace/read.js';
import { formatTrace } from '../../../devtools/trace/records.js';
import { serveTrace } from '../../../devtools/ui/serve.js';
import { runSeed } from '../chaos/batch.js';
import { UsageError } from '../../shared/errors.js';
import { formatCount, printNote, shellQuote, showProgress } from '../../shared/output.js';
import { standardInput } from '../../shared/standard-streams.js';
import { showDevice, showUntilStopped, type LiveFlags } from './live.js';
import { checkPagePath, checkPageSize, saveDemo, saveTrace } from './save.js';

export interface UiFlags extends LiveFlags {
  readonly seed?: number;
  readonly only?: number[];
  readonly app?: string;
  readonly save?: string;
  readonly whole?: boolean;
}

export async function runUi(file: string | undefined, flags: UiFlags): Promise<void> {
  checkUsage(file, flags);
  const { seed, save, port } = flags;
  if (save !== undefined) await checkPagePath(save);
  if (file === undefined && seed === undefined)
    return save === undefined ? showDevice(flags) : saveDemo(save);
  const { name, pieces } = await (file === undefined
    ? traceOfSeed(seed!, flags)
    : traceInFile(file, flags));
  if (save === undefined) return showUntilStopped(await serveTrace(name, pieces, port));
  return saveTrace(save, name, pieces);
}

interface NamedTrace {
  readonly name: string;
  readonly pieces: Uint8Array[];
}

/** Reads a trace into memory in a single pass, because the file may be a pipe. */
async function traceInFile(file: string, { save, whole }: UiFlags): Promise<NamedTrace> {
  const stream = file === '-' ? standardInput('a trace') : undefined;
  const path = stream ? 'standard input' : file;
  const { pieces, problem } = await (whole
    ? readWhole(path, stream, save !== undefined)
    : readThinned(path, stream));
  if (problem !== undefined) await printNote(problem);
  return { name: basename(path), pieces };
}

type TraceStream = AsyncIterable<Uint8Array> | undefined;
type TraceContents = Awaited<ReturnType<typeof thinTrace>>;

async function readThinned(path: string, stream: TraceStream): Promise<TraceContents> {
  let read = 0;
  const hideProgress = showProgress(() => `${formatCount(Math.floor(read / 2 ** 20))} MiB read`);
  return thinTrace(path, (bytes) => (read = bytes), stream).finally(hideProgress);
}

async function readWhole(
  path: string,
  stream: TraceStream,
  forPage: boolean,
): Promise<TraceContents> {
  const pieces: Uint8Array[] = [];
  let size = 0;
  const keep = (bytes: Uint8Array): void => {
    pieces.push(bytes);
    size += bytes.length;
    if (forPage) checkPageSize(path, size);
  };
  return { pieces, problem: await scanTrace(path, keep, stream) };
}

async function traceOfSeed(seed: number, { format, only, app }: UiFlags): Promise<NamedTrace> {
  const { trace } = await runSeed({ format, only, app }, seed, { trace: true });
  return { name: `chaos seed ${seed}`, pieces: [Buffer.from(formatTrace(trace!))] };
}

function checkUsage(file: string | undefined, flags: UiFlags): void {
  const { seed, save, trace } = flags;
  // --device has a default, so it counts as given only if it names a device other than the model.
  const firstGiven = (...names: (keyof UiFlags)[]): string | undefined =>
    names.find((name) =>
      name === 'device' ? flags.device !== 'model' : flags[name] !== undefined,
    );
  const refuse = (flag: string | undefined, other: string): void => {
    if (flag !== undefined)
      throw new UsageError(`--${flag} does not go with ${other}. Leave one out.`);
  };
  const live = [
    'device',
    'wire',
    'machine',
    'queues',
    'mtu',
    'poll',
    'trace',
    'verbose',
    'controls',
  ] as const;
  if (file !== undefined)
    refuse(firstGiven(...live, 'format', 'seed', 'only', 'app'), 'a trace to open');
  else if (seed !== undefined) refuse(firstGiven(...live), '--seed');
  else if (flags.only !== undefined) throw new UsageError('--only goes with --seed.');
  else if (flags.app !== undefined) throw new UsageError('--app goes with --seed.');
  else if (save !== undefined) refuse(firstGiven(...live, 'format'), '--save');
  if (flags.whole && file === undefined) throw new UsageError('--whole goes with a trace to open.');
  if (save !== undefined) refuse(firstGiven('port'), '--save');
  // With this command, the user probably meant to open the trace, not to overwrite it.
  if (trace !== undefined && existsSync(trace)) {
    throw new UsageError(
      `--trace records, and ${trace} exists. To open it: gvnic ui ${shellQuote(trace)}. To record, choose a new name.`,
    );
  }
}
