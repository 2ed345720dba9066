import type { StatusName } from '../../protocol/admin.js';
import { ViolationError, type ViolationName } from '../violation.js';

/** Fails an admin command with a status that a correct driver may get. It is not a violation. */
export class Refusal extends Error {
  constructor(readonly status: StatusName) {
    super(status);
  }
}

/** Refuses the command as an invalid argument, and records a violation, unless `condition` holds. */
export function checkArg(condition: boolean, detail: string): asserts condition {
  if (!condition) throw new ViolationError('bad-admin-command', detail);
}

/** Like `checkArg`, for one field of the command. `accepts` also tells whether a swap is to blame. */
export function checkField<Field extends string>(
  fields: Readonly<Record<Field, number>>,
  field: Field,
  accepts: (value: number) => boolean,
  detail: string,
  violation: ViolationName = 'bad-admin-command',
): void {
  if (!accepts(fields[field])) throw new ViolationError(violation, detail, { field }, accepts);
}

/** Like `checkArg`, for a command that comes at the wrong time: a failed precondition. */
export function checkState(condition: boolean, detail: string): asserts condition {
  if (!condition) throw new ViolationError('admin-out-of-order', detail);
}
