const errnos = { EEXIST: 17, EINVAL: 22, ENOSPC: 28, ENOTSUP: 95 } as const;

/** A request that gets an error reply. */
export class RequestError extends Error {
  readonly errno: number;

  constructor(code: keyof typeof errnos, detail: string) {
    super(detail);
    this.errno = errnos[code];
  }
}

/** The client's byte stream is corrupt, and cannot be split into further messages. */
export class FramingError extends Error {}

export function expectValid(condition: boolean, detail: string): asserts condition {
  if (!condition) throw new RequestError('EINVAL', detail);
}

export const OUT_OF_FILES = 'the server has too many files open. Raise its limit with ulimit -n';
