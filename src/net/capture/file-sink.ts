import { randomUUID } from 'node:crypto';
import { constants, type Stats } from 'node:fs';
import { access, open, readlink, realpath, rename, rm, stat } from 'node:fs/promises';
import { dirname, isAbsolute, join, sep } from 'node:path';
import { systemError } from '../../util/io-error.js';
import type { ByteSink } from './sinks.js';

const MAX_LINKS = 40;

/** A regular file appears whole or not at all. FIFOs and devices are written directly. */
export async function fileSink(path: string): Promise<ByteSink> {
  const existing = await stat(path).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== 'ENOENT' || path === '') throw error;
    return undefined;
  });
  if (existing?.isDirectory() || path.endsWith('/') || path.endsWith(sep)) {
    throw systemError('EISDIR');
  }
  if (existing === undefined || existing.isFile()) {
    return replacingSink(await followLinks(path), existing);
  }
  const file = await open(path, 'w');
  return {
    write: (bytes) => file.writeFile(bytes),
    commit: () => file.close(),
    discard: () => file.close(),
  };
}

async function replacingSink(path: string, existing: Stats | undefined): Promise<ByteSink> {
  // A rename would replace a read-only file without a word.
  if (existing) await access(path, constants.W_OK);
  const temporary = join(await realpath(dirname(path)), `.gvnic-${randomUUID()}.tmp`);
  // Captures hold secrets, so the new file is at no time more open than the old one.
  const mode = existing ? existing.mode & 0o777 : 0o666;
  const file = await open(temporary, 'wx', mode);
  // Best effort: only root may give a file away, and some file systems have no modes.
  if (existing)
    await Promise.allSettled([file.chown(existing.uid, existing.gid), file.chmod(mode)]);
  return {
    write: (bytes) => file.writeFile(bytes),
    async commit() {
      await file.close();
      await rename(temporary, path);
    },
    discard: () => file.close().finally(() => rm(temporary, { force: true })),
  };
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
