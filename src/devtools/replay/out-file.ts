// Writes the --out file. However the run ends, the packets written so far are in a visible file.
import { constants, type Stats } from 'node:fs';
import { access, open, realpath, rename, rm, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import type { CaptureWriter } from '../../capture/writer.js';
import { createCapture } from '../../capture/create.js';
import { formatFromName, nameImpliesGzip } from '../../capture/file-names.js';
import { ioError } from '../../util/io-error.js';

/** The longest file name that leaves room for ".partial-N" within the limit of 255 bytes. */
const MAX_NAME_BYTES = 230;

export interface OutFile {
  readonly writer: CaptureWriter;
  /** Whether an existing file at the path is unchanged. It is final after `close` or `discard`. */
  readonly untouched: boolean;
  /** Finishes the file. The packets already written are kept, even if closing fails. */
  close(): Promise<void>;
  /** Leaves an existing file unchanged. A new file is kept only if it has packets. */
  discard(): Promise<void>;
}

/** Opens the file at the path `out`, or standard output for `-`. */
export async function openOutFile(out: string): Promise<OutFile> {
  if (out === '-')
    return writeDirectly(await createCapture(process.stdout, { name: 'standard output' }));
  const existing = await stat(out).catch(() => undefined);
  if (!existing?.isFile()) return writeDirectly(await createCapture(out, { live: true }));
  return writeViaPartialFile(out, existing).catch((error: unknown) => {
    throw ioError('write', out, error);
  });
}

function writeDirectly(writer: CaptureWriter): OutFile {
  return { writer, untouched: false, close: () => writer.close(), discard: () => writer.discard() };
}

/** Replaces an existing file only on `close`, since the input may prove damaged at its very end. */
async function writeViaPartialFile(out: string, existing: Stats): Promise<OutFile> {
  const options = { name: out, format: formatFromName(out), gzip: nameImpliesGzip(out) };
  const target = await realpath(out);
  // Check for write access, because a rename would silently replace a read-only file.
  await access(target, constants.W_OK);
  const partial = await reservePartial(target, existing);
  const remove = (): Promise<void> => rm(partial, { force: true });
  let writer: CaptureWriter;
  try {
    // Write a header now, so that the file is a valid capture even before the first packet.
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

/** Creates `back.partial.pcap` for `back.pcap`, or `back.partial-2.pcap` if that name is taken. */
async function reservePartial(target: string, { mode, uid, gid }: Stats): Promise<string> {
  const name = Buffer.byteLength(basename(target)) > MAX_NAME_BYTES ? 'out' : basename(target);
  const [, stem, extension] = /^\.*(.*?)((?:\.pcap|\.pcapng)?(?:\.gz)?)$/is.exec(name)!;
  for (let number = 1; ; number++) {
    const mark = number === 1 ? 'partial' : `partial-${number}`;
    const path = join(dirname(target), `${stem || 'out'}.${mark}${extension}`);
    // Captures hold secrets, so the new file never has wider permissions than the old one.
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
