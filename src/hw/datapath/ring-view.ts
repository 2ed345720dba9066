// A snapshot of a queue's rings, for display. It is read from memory, never from a register.

/** A snapshot of one ring. From `head` come the `ready` entries, then `posted`, then free ones. */
export interface RingView {
  readonly kind: 'descriptors' | 'buffers' | 'completions';
  readonly size: number;
  /** The index of the oldest entry that is in use. */
  readonly head: number;
  /** The index of the next entry to write. The device writes completions, the driver the rest. */
  readonly tail: number;
  /** The number of entries that the device has finished with and the driver has not read. */
  readonly ready: number;
  /** The number of entries that the device owns, or of completions that it has yet to write. */
  readonly posted: number;
  /** In a ring of completions, how many more the device can write without overrunning it. */
  readonly headroom?: number;
  /** In a ring of completions, the value of the bit that marks the entry at `head` as new. */
  readonly generation?: number;
  /** In a GQI RX ring, the sequence number (1 to 7) that marks the entry at `head` as new. */
  readonly sequence?: number;
}

/** The resource that limits a queue besides ring entries: RX buffers, TX tags or TX FIFO bytes. */
export interface CreditView {
  readonly unit: 'buffers' | 'tags' | 'bytes';
  readonly size: number;
  readonly free: number;
}

export interface RingsView {
  readonly rings: readonly RingView[];
  readonly credit?: CreditView;
}
