// What a path names, and how to put another file in its place.
import { randomUUID } from 'node:crypto';
import { constants, type Stats } from 'node:fs';
import { access, open, readlink, realpath, stat, type FileHandle } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, sep } from 'node:path';
import { systemError } from '../util/io-error.js';

const MAX_LINKS = 40;

/** A regular file, or the place for one. */
export interface Target {
  /** Absolute, and through no link. */
  readonly path: string;
  readonly existing: Stats | undefined;
}

/** A new file that is to be renamed over a target. */
export interface Replacement {
  readonly path: string;
  readonly file: FileHandle;
}

/** Whether the path is a FIFO or a device. A directory is refused. */
export async function isSpecial(path: string): Promise<boolean> {
  const existing = await statIfAny(path);
  if (existing?.isDirectory() || path.endsWith('/') || path.endsWith(sep)) {
    throw systemError('EISDIR');
  }
  return existing !== undefined && !existing.isFile();
}

export async function findTarget(given: string): Promise<Target> {
  const existing = await statIfAny(given);
  const path = await followLinks(given);
  // A rename would replace a read-only file without a word.
  if (existing) await access(path, constants.W_OK);
  return { path: join(await realpath(dirname(path)), basename(path)), existing };
}

export async function openReplacement({ path: target, existing }: Target): Promise<Replacement> {
  const path = join(dirname(target), `.gvnic-${randomUUID()}.tmp`);
  // Captures hold secrets, so the new file is at no time more open than the old one.
  const mode = existing ? existing.mode & 0o777 : 0o666;
  const file = await open(path, 'wx', mode);
  // Best effort: only root may give a file away, and some file systems have no modes.
  if (existing)
    await Promise.allSettled([file.chown(existing.uid, existing.gid), file.chmod(mode)]);
  return { path, file };
}

function statIfAny(path: string): Promise<Stats | undefined> {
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
    // Not `join`, which would cancel `..` against a directory that is itself a link.
    path = isAbsolute(target) ? target : dirname(path) + sep + target;
  }
  throw systemError('ELOOP');
}
