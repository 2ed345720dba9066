import { GvnicError, toError } from './errors.js';

type FileOperation = 'read' | 'write';

const commonAdvice = {
  EISDIR: 'it is a directory. Name a file',
  ENOTDIR: 'part of its path is not a directory. Check the path',
  ELOOP: 'its symbolic links form a loop. Check the path',
  ENAMETOOLONG: 'its name is too long. Check the path',
};

const adviceByErrno: Record<FileOperation, Partial<Record<string, string>>> = {
  read: {
    ...commonAdvice,
    ENOENT: 'there is no such file. Check the path',
    EACCES: 'permission denied. Make it readable by this user',
  },
  write: {
    ...commonAdvice,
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

/** Wraps a system error in a message that names the file, the cause and the remedy. */
export function ioError(action: FileOperation, name: string, cause: unknown): GvnicError {
  if (cause instanceof GvnicError) return cause;
  const error: NodeJS.ErrnoException = toError(cause);
  const why = adviceByErrno[action][error.code ?? ''] ?? error.message;
  return new GvnicError('io', `Cannot ${action} ${name}: ${why}.`, { cause });
}

/** Makes an errno-style error, for a failure that we detect before making the system call. */
export function systemError(code: 'EISDIR' | 'ELOOP'): Error {
  return Object.assign(new Error(code), { code });
}
