// The link between the two threads: one ring of requests in shared memory. As on PCI, writes are
// posted, reads wait for their answer, and no request overtakes another.

export const request = { write: 0, writeConfig: 1, read: 2, readConfig: 3, call: 4 } as const;

const CAPACITY = 4096;
const ENTRY_WORDS = 4;
// Word offsets in the shared buffer. Each control word has a cache line to itself.
const POSTED = 0;
const SERVED = 16;
const ASLEEP = 32;
const ANSWER = 48;
const CLOSED = 64;
const ENTRIES = 80;

const SPINS_BEFORE_BLOCKING = 2000;
const ANSWER_TIMEOUT_MS = 10_000;

export type MailboxHandler = (
  kind: number,
  bar: number,
  offset: number,
  width: number,
  value: number,
) => number;

export class Mailbox {
  readonly #words: Int32Array;
  /** This side's ring index and, for the driver, the last value seen of the device's index. */
  #position = 0;
  #knownServed = 0;

  constructor(readonly buffer = new SharedArrayBuffer(4 * (ENTRIES + CAPACITY * ENTRY_WORDS))) {
    this.#words = new Int32Array(buffer);
  }

  /** Posts a driver request. Returns true if the device's thread needs a wake-up message. */
  post(kind: number, bar: number, offset: number, width: number, value: number): boolean {
    const words = this.#words;
    if (((this.#position - this.#knownServed) | 0) === CAPACITY) this.#awaitBacklog(CAPACITY - 1);
    const at = ENTRIES + (this.#position & (CAPACITY - 1)) * ENTRY_WORDS;
    words[at] = kind | (bar << 8) | (width << 16);
    words[at + 1] = offset;
    words[at + 2] = value;
    this.#position = (this.#position + 1) | 0;
    Atomics.store(words, POSTED, this.#position);
    // The load must be atomic: on arm64 a plain load could pass the store above, losing a wake-up.
    return Atomics.load(words, ASLEEP) === 1 && Atomics.exchange(words, ASLEEP, 0) === 1;
  }

  /** Blocks the driver until all is served. Returns the last answer, or undefined if none comes. */
  answer(): number | undefined {
    return this.#awaitBacklog(0) ? this.#words[ANSWER]! >>> 0 : undefined;
  }

  /** Serves the posted requests on the device's thread. Returns whether there were any. */
  serve(handler: MailboxHandler): boolean {
    const words = this.#words;
    const posted = Atomics.load(words, POSTED);
    if (posted === this.#position) return false;
    let awaited = false;
    for (; this.#position !== posted; this.#position = (this.#position + 1) | 0) {
      const at = ENTRIES + (this.#position & (CAPACITY - 1)) * ENTRY_WORDS;
      const head = words[at]!;
      const kind = head & 0xff;
      const answer = handler(kind, (head >> 8) & 0xff, words[at + 1]!, head >> 16, words[at + 2]!);
      awaited = kind >= request.read;
      if (awaited) words[ANSWER] = answer;
    }
    Atomics.store(words, SERVED, posted);
    if (awaited) Atomics.notify(words, SERVED);
    return true;
  }

  /** Marks the device's thread asleep. Returns false if a new request means it must stay awake. */
  fallAsleep(): boolean {
    Atomics.store(this.#words, ASLEEP, 1);
    return Atomics.load(this.#words, POSTED) === this.#position;
  }

  /** Tells the driver that the device's thread has ended, so that no request waits for it. */
  close(): void {
    Atomics.store(this.#words, CLOSED, 1);
  }

  #awaitBacklog(most: number): boolean {
    for (let tries = 0; tries < SPINS_BEFORE_BLOCKING + ANSWER_TIMEOUT_MS; tries++) {
      this.#knownServed = Atomics.load(this.#words, SERVED);
      if (((this.#position - this.#knownServed) | 0) <= most) return true;
      if (tries < SPINS_BEFORE_BLOCKING) continue;
      if (Atomics.load(this.#words, CLOSED) === 1) return false;
      Atomics.wait(this.#words, SERVED, this.#knownServed, 1);
    }
    return false;
  }
}
