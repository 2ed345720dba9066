import { createReadStream, existsSync } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { basename } from 'node:path';
import { ioError } from '../../capture/io-error.js';
import { chaos } from '../../testing/index.js';
import { readTrace } from '../../trace/index.js';
import { formatTrace } from '../../trace/records.js';
import { pageFor, type PageSource } from '../../ui/page-file.js';
import { serveTrace } from '../../ui/serve.js';
import { UsageError } from '../errors.js';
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
  if (file !== undefined) {
    const name = basename(file);
    const { problem } = await readTrace(file);
    if (problem !== undefined) await printNote(problem);
    if (save === undefined)
      return showUntilStopped(await serveTrace(name, () => createReadStream(file), port));
    return savePage(save, { from: 'embedded', name, trace: await readFile(file, 'utf8') });
  }
  if (seed !== undefined) {
    const name = `chaos seed ${seed}`;
    const trace = formatTrace(
      (await chaos(seed, { format: flags.format, only: flags.only, trace: true })).trace!,
    );
    if (save === undefined) return showUntilStopped(await serveTrace(name, () => [trace], port));
    return savePage(save, { from: 'embedded', name, trace });
  }
  return save === undefined ? showDevice(flags) : savePage(save, { from: 'browser' });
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
  // Here, of all commands, someone may well mean to open it.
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
  await writeFile(path, await pageFor(source)).catch((error: unknown) => {
    throw ioError('write', path, error);
  });
  await printNote(`Wrote ${path}. Open it in a browser; it needs no server.`);
}
