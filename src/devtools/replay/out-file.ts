// Where --out is written. Whatever ends the run, the packets so far are in a visible file.
import { constants, type Stats } from 'node:fs';
import { access, open, realpath, rename, rm, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import type { CaptureWriter } from '../../capture/writer.js';
import { createCapture } from '../../capture/create.js';
import { formatOf, promisesGzip } from '../../capture/names.js';
import { ioError } from '../../util/io-error.js';

/** Leaves room for what is added, within the 255 bytes of a name. */
const MAX_NAME_BYTES = 230;

export interface OutFile {
  readonly writer: CaptureWriter;
  /** Whether the file that was there is still as it was. Known after `close` or `discard`. */
  readonly untouched: boolean;
  /** Keeps what was written, even if this fails. */
  close(): Promise<void>;
  /** Leaves a file that was there as it was. A new one stays only if it has packets. */
  discard(): Promise<void>;
}

/** Opens the file at the path `out`, or standard output for `-`. */
export async function openOut(out: string): Promise<OutFile> {
  if (out === '-') return direct(await createCapture(process.stdout, { name: 'standard output' }));
  const existing = await stat(out).catch(() => undefined);
  if (!existing?.isFile()) return direct(await createCapture(out, { live: true }));
  return beside(out, existing).catch((error: unknown) => {
    throw ioError('write', out, error);
  });
}

function direct(writer: CaptureWriter): OutFile {
  return { writer, untouched: false, close: () => writer.close(), discard: () => writer.discard() };
}

/** Input may prove damaged at its very end, so the old file stays until then. */
async function beside(out: string, existing: Stats): Promise<OutFile> {
  const options = { name: out, format: formatOf(out), gzip: promisesGzip(out) };
  const target = await realpath(out);
  // A rename would replace a read-only file without a word.
  await access(target, constants.W_OK);
  const partial = await reservePartial(target, existing);
  const remove = (): Promise<void> => rm(partial, { force: true });
  let writer: CaptureWriter;
  try {
    // A header, so that it is a capture before the first packet too.
    await (await createCapture(partial, options)).close();
    writer = await createCapture(partial, { ...options, live: true });
  } catch (error) {
    await remove();
    throw error;
  }

  let untouched = true;
  const replace = async (): Promise<void> => {
    if (writer.written === 0) return remove();
    await rename(partial, target).catch((error: unknown) => {
      throw ioError('write', `${out}, so the packets are in ${partial}`, error);
    });
    untouched = false;
  };
  return {
    writer,
    get untouched() {
      return untouched;
    },
    close: () => writer.close().finally(replace),
    discard: () => writer.discard().finally(remove),
  };
}

/** `back.pcap` gives `back.partial.pcap`, or `back.partial-2.pcap` if that is taken. */
async function reservePartial(target: string, { mode, uid, gid }: Stats): Promise<string> {
  const name = Buffer.byteLength(basename(target)) > MAX_NAME_BYTES ? 'out' : basename(target);
  const [, stem, extension] = /^\.*(.*?)((?:\.pcap|\.pcapng)?(?:\.gz)?)$/is.exec(name)!;
  for (let number = 1; ; number++) {
    const mark = number === 1 ? 'partial' : `partial-${number}`;
    const path = join(dirname(target), `${stem || 'out'}.${mark}${extension}`);
    // Captures hold secrets, so the new file is at no time more open than the old one.
    const file = await open(path, 'wx', mode & 0o777).catch((error: NodeJS.ErrnoException) => {
      if (error.code !== 'EEXIST') throw error;
    });
    if (!file) continue;
    // Best effort: only root may give a file away, and some file systems have no modes.
    await Promise.allSettled([file.chown(uid, gid), file.chmod(mode & 0o777)]);
    await file.close();
    return path;
  }
}
