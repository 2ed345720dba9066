// A still picture of a queue's rings, for people. It is read from memory, never from a register.

/**
 * One ring. From `head` lie the `ready` entries, and then the `posted` ones. The rest are free.
 */
export interface RingView {
  readonly kind: 'descriptors' | 'buffers' | 'completions';
  readonly size: number;
  /** The oldest entry that is in use. */
  readonly head: number;
  /** Where the next entry goes. The device writes a ring of completions, and the driver the rest. */
  readonly tail: number;
  /** The device has finished with these, and the driver has not read them. */
  readonly ready: number;
  /** The device has these. In a ring of completions: those that it still owes. */
  readonly posted: number;
  /** In a ring of completions, how many more the device can write without overrunning it. */
  readonly headroom?: number;
  /** In a ring of completions, the value of the bit that marks the entry at `head` as new. */
  readonly generation?: number;
  /** GQI's counterpart of `generation`, which counts from 1 to 7. */
  readonly sequence?: number;
}

/** What a queue needs besides ring entries in order to take on more. */
export interface CreditView {
  readonly unit: 'buffers' | 'tags' | 'bytes';
  readonly size: number;
  readonly free: number;
}

export interface RingsView {
  readonly rings: readonly RingView[];
  readonly credit?: CreditView;
}
