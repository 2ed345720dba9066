// A worker's counters, in memory that the main thread reads without asking. They are written as
// things happen, so they are still true of a thread that was killed between two statements.
import { RxCounters, RxDrops, TxCounters } from '../hw/datapath/rings.js';
import { TxDrops } from '../streams/tx/send.js';

/** How far a pair has come, beside its counters. */
class Progress {
  /** Packets taken from the ring since the thread started, and completions since the last reset. */
  drained = 0;
  completions = 0;
  /** Frames given to the device since the thread started, and those that wait now. */
  posted = 0;
  waiting = 0;
}

export interface PairJournal {
  readonly rx: RxCounters;
  readonly tx: TxCounters;
  readonly progress: Progress;
}

const CELLS = Symbol('cells');
type Backed = { [CELLS]: Float64Array };

/** Makes objects like `template`, whose numbers lie in shared cells. */
function shapeOf<T extends object>(template: T): (take: (count: number) => Float64Array) => T {
  const names = Object.keys(template).filter(
    (name) => typeof template[name as keyof T] === 'number',
  );
  const prototype = {};
  names.forEach((name, cell) => {
    Object.defineProperty(prototype, name, {
      get(this: Backed) {
        return this[CELLS][cell];
      },
      set(this: Backed, value: number) {
        this[CELLS][cell] = value;
      },
    });
  });
  return (take) => Object.assign(Object.create(prototype) as T, { [CELLS]: take(names.length) });
}

const shapes = {
  rx: shapeOf(new RxCounters()),
  rxDrops: shapeOf(new RxDrops()),
  tx: shapeOf(new TxCounters()),
  txDrops: shapeOf(new TxDrops()),
  progress: shapeOf(new Progress()),
};

const EPOCH = 0;
const BEATS = 1;
/** The two words above have a cache line to themselves. */
const HEADER_BYTES = 64;
const BYTES_A_PAIR = 256;

export class Journal {
  readonly buffer: SharedArrayBuffer;
  readonly drops: TxDrops;
  readonly pairs = new Map<number, PairJournal>();
  readonly #words: Int32Array;

  constructor(
    indices: readonly number[],
    buffer = new SharedArrayBuffer(HEADER_BYTES + (indices.length + 1) * BYTES_A_PAIR),
  ) {
    this.buffer = buffer;
    this.#words = new Int32Array(buffer, 0, 2);
    let at = HEADER_BYTES;
    const take = (count: number): Float64Array => {
      const cells = new Float64Array(buffer, at, count);
      at += cells.byteLength;
      return cells;
    };
    this.drops = shapes.txDrops(take);
    for (const index of indices) {
      const rx = Object.assign(shapes.rx(take), { dropped: shapes.rxDrops(take) });
      this.pairs.set(index, { rx, tx: shapes.tx(take), progress: shapes.progress(take) });
    }
  }

  /** The main thread sets it for each start, and clears it the moment that a reset begins. */
  get epoch(): number {
    return Atomics.load(this.#words, EPOCH);
  }

  set epoch(value: number) {
    Atomics.store(this.#words, EPOCH, value);
  }

  /** It changes for as long as the thread's event loop turns. */
  get beats(): number {
    return Atomics.load(this.#words, BEATS);
  }

  beat(): void {
    Atomics.add(this.#words, BEATS, 1);
  }
}

export function framesInFlight({ tx, progress }: PairJournal): number {
  return Math.max(0, progress.posted - tx.sent - tx.unconfirmed);
}

/** Settles what a thread that is gone had in hand, with the packets that it had not read yet. */
export function writeOff(pair: PairJournal, unread: number): void {
  const { rx, tx, progress } = pair;
  const { error, malformed, unsubscribed, overflow, closed } = rx.dropped;
  const settled = rx.packets + rx.filtered + unsubscribed + overflow + closed;
  rx.dropped.closed += progress.drained + unread - settled;
  progress.drained += unread;
  rx.received = progress.drained + error + malformed;
  tx.unconfirmed += framesInFlight(pair);
  tx.cancelled += progress.waiting;
  progress.waiting = 0;
}
