// Resolves an output path, and opens a temporary file that will be renamed over it.
import { randomUUID } from 'node:crypto';
import { constants, type Stats } from 'node:fs';
import { access, open, readlink, realpath, stat, type FileHandle } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, sep } from 'node:path';
import { systemError } from '../util/io-error.js';

const MAX_LINKS = 40;

/** The regular file that a capture will be written to. The file need not exist yet. */
export interface TargetFile {
  /** The absolute path, with all symbolic links resolved. */
  readonly path: string;
  readonly existing: Stats | undefined;
}

/** A temporary file that will be renamed over the target file. */
export interface ReplacementFile {
  readonly path: string;
  readonly file: FileHandle;
}

/** Whether the path is a FIFO or a device. Throws EISDIR for a directory. */
export async function isFifoOrDevice(path: string): Promise<boolean> {
  const existing = await statIfExists(path);
  if (existing?.isDirectory() || path.endsWith('/') || path.endsWith(sep)) {
    throw systemError('EISDIR');
  }
  return existing !== undefined && !existing.isFile();
}

export async function findTarget(given: string): Promise<TargetFile> {
  const existing = await statIfExists(given);
  const path = await followLinks(given);
  // Check write access ourselves, because a rename would silently replace a read-only file.
  if (existing) await access(path, constants.W_OK);
  return { path: join(await realpath(dirname(path)), basename(path)), existing };
}

export async function openReplacement(target: TargetFile): Promise<ReplacementFile> {
  const { existing } = target;
  const path = join(dirname(target.path), `.gvnic-${randomUUID()}.tmp`);
  // Captures can hold secrets, so the new file never has wider permissions than the old file.
  const mode = existing ? existing.mode & 0o777 : 0o666;
  const file = await open(path, 'wx', mode);
  // Failures are ignored: only root may change a file's owner, and some file systems lack modes.
  if (existing)
    await Promise.allSettled([file.chown(existing.uid, existing.gid), file.chmod(mode)]);
  return { path, file };
}

function statIfExists(path: string): Promise<Stats | undefined> {
  return stat(path).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== 'ENOENT' || path === '') throw error;
    return undefined;
  });
}

/** Unlike `realpath`, this also follows a link to a file that does not exist yet. */
async function followLinks(path: string): Promise<string> {
  for (let links = 0; links < MAX_LINKS; links++) {
    const target = await readlink(path).catch(() => undefined);
    if (target === undefined) return path;
    // Avoid `join`: it collapses `dir/..`, which is wrong if `dir` is itself a symbolic link.
    path = isAbsolute(target) ? target : dirname(path) + sep + target;
  }
  throw systemError('ELOOP');
}
