// `gvnic ui --save`: the page as one file.
import { createReadStream } from 'node:fs';
import { text } from 'node:stream/consumers';
import { ioError } from '../../../util/io-error.js';
import { PARTIAL_TRACE_HINT } from '../../../devtools/trace/read.js';
import { isPage, pageFor, pageWithTrace } from '../../../devtools/ui/page-file.js';
import { directSink, replacingSink } from '../../../capture/file-sink.js';
import { streamSink, type ByteSink } from '../../../capture/sinks.js';
import { findTarget, isFifoOrDevice } from '../../../capture/target.js';
import { CommandError, UsageError } from '../../shared/errors.js';
import { printNote } from '../../shared/output.js';
import { claimStdoutForBinary, isClosedPipe } from '../../shared/standard-streams.js';

/** A browser reads the trace as one string, and Chromium's are shorter than 512 MiB. */
const MAX_PAGE_MIB = 500;
/** How much of an existing file is read to recognize a saved page. It covers all but the trace. */
const PAGE_PREFIX_BYTES = 4 * 1024 * 1024;

export async function checkPagePath(path: string): Promise<void> {
  if (path === '-') return claimStdoutForBinary('--save', 'a page');
  if (!/\.html?$/i.test(path))
    throw new UsageError(
      `--save writes a web page, so its name must end in .html, unlike ${path}.`,
    );
  const earlier = await text(createReadStream(path, { end: PAGE_PREFIX_BYTES })).catch(() => '');
  if (earlier !== '' && !isPage(earlier))
    throw new CommandError(`${path} holds some other page. Remove it, or choose another name.`);
}

export function checkPageSize(traceName: string, bytes: number): void {
  if (bytes <= MAX_PAGE_MIB * 1024 * 1024) return;
  throw new CommandError(
    `${traceName} is too long to save: its page would pass the limit of ${MAX_PAGE_MIB} MiB. Open it without --save, or save a part. ${PARTIAL_TRACE_HINT}`,
  );
}

export async function saveDemo(path: string): Promise<void> {
  await save(path, [Buffer.from(await pageFor({ from: 'browser' }))]);
}

export async function saveTrace(path: string, name: string, trace: Uint8Array[]): Promise<void> {
  const page: Uint8Array[] = [];
  let size = 0;
  for await (const piece of pageWithTrace(name, trace)) {
    const bytes = Buffer.from(piece);
    size += bytes.length;
    checkPageSize(name, size);
    page.push(bytes);
  }
  await save(path, page);
}

/** Replaces a regular file only when the new page is whole, so a full disk keeps the old page. */
async function save(path: string, page: readonly Uint8Array[]): Promise<void> {
  let sink: ByteSink | undefined;
  try {
    sink = await sinkFor(path);
    for (const piece of page) await sink.write(piece);
    await sink.commit();
  } catch (error) {
    await sink?.discard().catch(() => {});
    if (!isClosedPipe(error)) throw ioError('write', path, error);
  }
  if (path !== '-') await printNote(`Wrote ${path}. Open it in a browser; it needs no server.`);
}

async function sinkFor(path: string): Promise<ByteSink> {
  if (path === '-') return streamSink(process.stdout);
  return (await isFifoOrDevice(path)) ? directSink(path) : replacingSink(await findTarget(path));
}
