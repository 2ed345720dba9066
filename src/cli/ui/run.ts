import { existsSync } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { basename } from 'node:path';
import { ioError } from '../../util/io-error.js';
import { chaos } from '../../devtools/testing/index.js';
import { scanTrace } from '../../devtools/trace/read.js';
import { formatTrace } from '../../devtools/trace/records.js';
import { isPage, pageFor, type PageSource } from '../../devtools/ui/page-file.js';
import { serveTrace } from '../../devtools/ui/serve.js';
import { CommandError, UsageError } from '../errors.js';
import { printNote, shellWord } from '../output.js';
import { showDevice, showUntilStopped, type LiveFlags } from './live.js';

export interface UiFlags extends LiveFlags {
  readonly seed?: number;
  readonly only?: number[];
  readonly save?: string;
}

export async function runUi(file: string | undefined, flags: UiFlags): Promise<void> {
  checkUsage(file, flags);
  const { seed, save, port } = flags;
  if (file === undefined && seed === undefined)
    return save === undefined ? showDevice(flags) : savePage(save, { from: 'browser' });
  const { name, pieces } = await (file === undefined
    ? traceOfSeed(seed!, flags)
    : traceInFile(file));
  if (save === undefined) return showUntilStopped(await serveTrace(name, pieces, port));
  return savePage(save, { from: 'embedded', name, trace: Buffer.concat(pieces).toString() });
}

interface NamedTrace {
  readonly name: string;
  readonly pieces: Uint8Array[];
}

/** Read once, since it may be a pipe. */
async function traceInFile(path: string): Promise<NamedTrace> {
  const pieces: Uint8Array[] = [];
  const { problem } = await scanTrace(path, (bytes) => pieces.push(bytes));
  if (problem !== undefined) await printNote(problem);
  return { name: basename(path), pieces };
}

async function traceOfSeed(seed: number, { format, only }: UiFlags): Promise<NamedTrace> {
  const { trace } = await chaos(seed, { format, only, trace: true });
  return { name: `chaos seed ${seed}`, pieces: [Buffer.from(formatTrace(trace!))] };
}

function checkUsage(file: string | undefined, flags: UiFlags): void {
  const { seed, save, trace } = flags;
  const given = (...names: (keyof UiFlags)[]): string | undefined =>
    names.find(
      (name) => flags[name] !== undefined && flags[name] !== (name === 'device' && 'model'),
    );
  const refuse = (flag: string | undefined, other: string): void => {
    if (flag !== undefined)
      throw new UsageError(`--${flag} does not go with ${other}. Leave one out.`);
  };
  const live = ['device', 'wire', 'queues', 'mtu', 'poll', 'trace', 'verbose', 'controls'] as const;
  if (file !== undefined) refuse(given(...live, 'format', 'seed', 'only'), 'a trace to open');
  else if (seed !== undefined) refuse(given(...live), '--seed');
  else if (flags.only !== undefined) throw new UsageError('--only goes with --seed.');
  else if (save !== undefined) refuse(given(...live, 'format'), '--save');
  if (save !== undefined) refuse(given('port'), '--save');
  // With this command, the user probably meant to open the trace, not to overwrite it.
  if (trace !== undefined && existsSync(trace)) {
    throw new UsageError(
      `--trace records, and ${trace} exists. To open it: gvnic ui ${shellWord(trace)}. To record, choose a new name.`,
    );
  }
}

async function savePage(path: string, source: PageSource): Promise<void> {
  if (!/\.html?$/i.test(path))
    throw new UsageError(
      `--save writes a web page, so its name must end in .html, unlike ${path}.`,
    );
  const earlier = await readFile(path, 'utf8').catch(() => '');
  if (earlier !== '' && !isPage(earlier))
    throw new CommandError(`${path} holds some other page. Remove it, or choose another name.`);
  await writeFile(path, await pageFor(source)).catch((error: unknown) => {
    throw ioError('write', path, error);
  });
  await printNote(`Wrote ${path}. Open it in a browser; it needs no server.`);
}
