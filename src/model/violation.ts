import { hex } from '../util/bytes.js';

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

/** Where the device found a driver's mistake. Each field is present if it applies. */
export interface FindingPlace {
  /** The queue's name, such as `TX queue 0` or `admin queue`. */
  readonly queue?: string | undefined;
  /** The index of the descriptor or command in its ring. */
  readonly slot?: number | undefined;
  /** The name of the field or register, as in docs/layouts.md. */
  readonly field?: string | undefined;
  /** The raw value of `field`. */
  readonly value?: number | undefined;
  /** A likely cause, as a sentence. */
  readonly cause?: string | undefined;
}

/** A driver's mistake that the device found: the fields that violations and warnings share. */
export interface Finding extends FindingPlace {
  /** What went wrong, in words that include the place and the cause. */
  readonly detail: string;
  /** The time in ms since the model was created. */
  readonly at: number;
}

/** One way in which a driver broke the protocol. */
export interface Violation extends Finding {
  /** The kind of violation. docs/model.md describes each kind. */
  readonly name: ViolationName;
}

/**
 * The kinds of warning: bad practice that Compute Engine's device tolerates, a likely bug in the
 * driver, or a sign that the driver has stalled.
 */
export type WarningName =
  | 'short-description-buffer'
  | 'started-without-bus-mastering'
  | 'write-to-status'
  | 'unaligned-ring'
  | 'needless-teardown'
  | 'unknown-opcode'
  | 'junk-in-command'
  | 'overlapping-rings'
  | 'shared-notification-block'
  | 'doorbell-out-of-range'
  | 'no-admin-doorbell'
  | 'no-tx-doorbell'
  | 'no-rx-doorbell'
  | 'interrupt-not-armed'
  | 'ring-larger-than-declared'
  | 'reset-ignored'
  | 'memory-reused';

/** The first case of one kind of warning. The device carried on regardless. */
export interface Warning extends Finding {
  /** The kind of warning. docs/model.md describes each kind. */
  readonly name: WarningName;
}

/** Thrown on a protocol violation. The catcher records it, and then acts as hardware would. */
export class ViolationError extends Error {
  constructor(
    readonly violation: ViolationName,
    readonly detail: string,
    readonly place: FindingPlace = {},
    /** Tests other values of the field, so that a catcher which knows its width can try a swap. */
    readonly accepts?: (value: number) => boolean,
  ) {
    super(`${violation}: ${detail}`);
  }
}

/** Builds a finding, whose text is "queue: what (slot, field = value). Cause." */
export function findingOf(what: string, place: FindingPlace, at: number): Finding {
  const { queue, slot, field, value, cause } = place;
  const facts = [
    ...(slot === undefined ? [] : [`slot ${slot}`]),
    ...(field === undefined || value === undefined ? [] : [`${field} = ${hex(value)}`]),
  ];
  const detail =
    (queue ? `${queue}: ${what}` : what) +
    (facts.length > 0 ? ` (${facts.join(', ')})` : '') +
    (cause ? `. ${cause}` : '');
  const known = Object.entries(place).filter(([, each]) => each !== undefined);
  return { detail, at, ...Object.fromEntries(known) };
}
