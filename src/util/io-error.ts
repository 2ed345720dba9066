import { GvnicError, toError } from './errors.js';

type Action = 'read' | 'write';

const either = {
  EISDIR: 'it is a directory. Name a file',
  ENOTDIR: 'part of its path is not a directory. Check the path',
  ELOOP: 'its symbolic links form a loop. Check the path',
  ENAMETOOLONG: 'its name is too long. Check the path',
};

const causes: Record<Action, Partial<Record<string, string>>> = {
  read: {
    ...either,
    ENOENT: 'there is no such file. Check the path',
    EACCES: 'permission denied. Make it readable by this user',
  },
  write: {
    ...either,
    ENOENT: 'its directory does not exist. Create that first',
    EACCES: 'permission denied. The file and its directory must both be writable by this user',
    EROFS: 'the file system is read-only. Write somewhere else',
    ENOSPC: 'there is no space left on the device. Free some, or write somewhere else',
    EDQUOT: "this user's disk quota is used up. Free some, or write somewhere else",
    EFBIG:
      'it has reached the limit on the size of a file. Raise `ulimit -f`, or write smaller files',
    EPIPE: 'the program that was reading it closed the pipe. Keep it running, or write to a file',
  },
};

/** A system error, in words that name the file, the cause and the way out. */
export function ioError(action: Action, name: string, cause: unknown): GvnicError {
  if (cause instanceof GvnicError) return cause;
  const error: NodeJS.ErrnoException = toError(cause);
  const why = causes[action][error.code ?? ''] ?? error.message;
  return new GvnicError('io', `Cannot ${action} ${name}: ${why}.`, { cause });
}

/** An error like the system's, for a failure that can be seen coming. */
export function systemError(code: 'EISDIR' | 'ELOOP'): Error {
  return Object.assign(new Error(code), { code });
}
