import type { StatusName } from '../../protocol/admin.js';
import { ViolationError } from '../violation.js';

/** A refusal that a correct driver may meet, and that is no violation. */
export class Refusal extends Error {
  constructor(readonly status: StatusName) {
    super(status);
  }
}

/** Refuses the command as an invalid argument, and records a violation, unless `condition` holds. */
export function demand(condition: boolean, detail: string): asserts condition {
  if (!condition) throw new ViolationError('bad-admin-command', detail);
}

/** The same for a command that comes at the wrong time, which is a failed precondition. */
export function demandOrder(condition: boolean, detail: string): asserts condition {
  if (!condition) throw new ViolationError('admin-out-of-order', detail);
}
