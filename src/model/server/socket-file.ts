import { lstatSync, rmSync } from 'node:fs';
import { resolve } from 'node:path';
import { GvnicError } from '../../util/errors.js';
import { close, errnoOf, OsError } from '../../platform/os/libc.js';
import { connectUnix, listenUnix } from '../../platform/os/unix-socket.js';

const causes: Record<string, string> = {
  ENOENT: 'its folder does not exist',
  ENOTDIR: 'part of that path is not a folder',
  EACCES: 'permission is denied',
  EROFS: 'the file system is read-only',
};

/** Listens at `path`. It replaces a socket whose server has died, but never any other file. */
export function claimSocket(path: string): { fd: number; release(): void } {
  let fd: number;
  try {
    fd = listenOrReplace(path);
  } catch (error) {
    if (error instanceof GvnicError && !(error instanceof OsError)) throw error;
    const cause = causes[errnoOf(error) ?? ''] ?? errnoOf(error);
    throw new GvnicError('io', `Cannot listen at ${path}: ${cause}. Pick another path.`, {
      cause: error,
    });
  }
  const absolute = resolve(path);
  const { ino } = lstatSync(absolute);
  return {
    fd,
    release() {
      if (lstatSync(absolute, { throwIfNoEntry: false })?.ino === ino) rmSync(absolute);
      close(fd);
    },
  };
}

function listenOrReplace(path: string): number {
  try {
    return listenUnix(path);
  } catch (error) {
    if (errnoOf(error) !== 'EADDRINUSE') throw error;
  }
  if (!lstatSync(path).isSocket())
    throw new GvnicError('io', `${path} exists, and is not a socket. Pick another path.`);
  try {
    close(connectUnix(path));
  } catch (error) {
    if (errnoOf(error) !== 'ECONNREFUSED') throw error;
    rmSync(path);
    return listenUnix(path);
  }
  throw new GvnicError(
    'busy',
    `Another server is listening at ${path}. Stop it, or pick another path.`,
  );
}
