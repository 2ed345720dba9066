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

/** Bad driver practice that Compute Engine's device tolerates, and so the model does too. */
export type WarningName =
  | 'short-description-buffer'
  | 'started-without-bus-mastering'
  | 'write-to-status'
  | 'unaligned-ring'
  | 'needless-teardown';

/** The first case of one kind of bad driver practice. The device carried on regardless. */
export interface Warning {
  readonly name: WarningName;
  readonly detail: string;
}

/** Thrown on a protocol violation. The catcher records it, and then acts as hardware would. */
export class ViolationError extends Error {
  readonly violation: Violation;

  constructor(name: ViolationName, detail: string) {
    super(`${name}: ${detail}`);
    this.violation = { name, detail };
  }
}
