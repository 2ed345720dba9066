// `util` has what every layer uses, and imports nothing else in src. Start here, with the errors;
// clock.ts is the only source of time.

/**
 * Why an operation failed. Codes are stable, though a release may add new ones. Messages are for
 * people, and may change. The API overview (docs/api.md) explains each code.
 */
export type ErrorCode =
  | 'aborted'
  | 'admin-refused'
  | 'admin-timeout'
  | 'app-failed'
  | 'bad-capture'
  | 'bad-scenario'
  | 'bad-trace'
  | 'broken-promise'
  | 'burst-expired'
  | 'busy'
  | 'closed'
  | 'device-fault'
  | 'device-removed'
  | 'device-reset'
  | 'hung'
  | 'invalid-frame'
  | 'invalid-option'
  | 'io'
  | 'no-device'
  | 'no-lease'
  | 'not-bound'
  | 'not-gvnic'
  | 'out-of-memory'
  | 'overflow'
  | 'permission'
  | 'reset-loop'
  | 'reset-timeout'
  | 'script-failed'
  | 'unreachable'
  | 'unsupported'
  | 'worker-failed';

/**
 * The class of the errors that this package throws. Tell them apart by `code`. `cause` holds the
 * underlying error, if there is one. A call that the types rule out may throw a plain `TypeError`.
 */
export class GvnicError extends Error {
  override readonly name: string = 'GvnicError';
  /** Why the operation failed. */
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is GvnicError {
  return error instanceof GvnicError && codes.includes(error.code);
}

/** Like `instanceof Error`, but also accepts Node's own errors inside a test runner's realm. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || Object.prototype.toString.call(value) === '[object Error]';
}

export function toError(thrown: unknown): Error {
  return isError(thrown) ? thrown : new Error(String(thrown));
}

/** An error in a form that can cross threads. `postMessage` would lose a GvnicError's code. */
export interface PlainError {
  readonly code: ErrorCode;
  readonly message: string;
}

/** `code` is for an error that has none of ours. */
export function toPlainError(error: Error, code: ErrorCode): PlainError {
  return { code: error instanceof GvnicError ? error.code : code, message: error.message };
}

export function fromPlainError({ code, message }: PlainError): GvnicError {
  return new GvnicError(code, message);
}
