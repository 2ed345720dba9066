// A snapshot of a queue's rings, for display. It is read from memory, never from a register.

/**
 * A snapshot of one ring. Starting at `head`, the ring holds the `ready` entries, then the `posted`
 * entries, and then the free entries.
 */
export interface RingView {
  /** What the ring's entries are. */
  readonly kind: 'descriptors' | 'buffers' | 'completions';
  /** The number of entries in the ring. */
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
  /** The resource that `size` and `free` count. */
  readonly unit: 'buffers' | 'tags' | 'bytes';
  /** The total amount of the resource. */
  readonly size: number;
  /** The amount that is not in use. */
  readonly free: number;
}

/** A snapshot of one queue's rings, and of its credit. */
export interface RingsView {
  /** The queue's rings. */
  readonly rings: readonly RingView[];
  /** The buffers, tags or FIFO bytes that limit the queue besides its ring entries. */
  readonly credit?: CreditView;
}
