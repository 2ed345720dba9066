/** The ways in which a driver can break the protocol. */
export type ViolationName =
  | 'bad-register-access'
  | 'bad-doorbell'
  | 'bad-admin-command'
  | 'admin-out-of-order'
  | 'admin-overrun'
  | 'bad-dma-address'
  | 'bus-mastering-off'
  | 'freed-while-live'
  | 'started-while-live'
  | 'outside-page-list'
  | 'ring-overflow'
  | 'completion-ring-overrun'
  | 'bad-tx-descriptor'
  | 'id-in-use'
  | 'needless-reset';

/** One way in which a driver broke the protocol. */
export interface Violation {
  readonly name: ViolationName;
  readonly detail: string;
}

/** Bad practice that a driver on Compute Engine gets away with, and so may here. */
export type WarningName =
  | 'short-description-buffer'
  | 'started-without-bus-mastering'
  | 'write-to-status'
  | 'unaligned-ring'
  | 'needless-teardown';

/** One kind of bad practice, as first seen. The device went on as if nothing were wrong. */
export interface Warning {
  readonly name: WarningName;
  readonly detail: string;
}

/** Unwinds the device to a place where it can record the violation and do what hardware would. */
export class ViolationError extends Error {
  readonly violation: Violation;

  constructor(name: ViolationName, detail: string) {
    super(`${name}: ${detail}`);
    this.violation = { name, detail };
  }
}
