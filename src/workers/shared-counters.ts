// A worker's counters for one NIC, in memory that the main thread reads without asking.
import { RxCounters, RxDrops, TxCounters } from '../hw/datapath/rings.js';
import { PairProgress } from '../streams/progress.js';
import { TxDrops } from '../streams/tx/send.js';
import { addCounters, totalCount } from '../util/counters.js';

export interface SharedPair {
  readonly rx: RxCounters;
  readonly tx: TxCounters;
  readonly progress: PairProgress;
}

const CELLS = Symbol('cells');
type Backed = { [CELLS]: Float64Array };

/** Returns a function that makes objects like `template`, whose numbers lie in shared cells. */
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
  progress: shapeOf(new PairProgress()),
};

/** The epoch has a cache line to itself. */
const HEADER_BYTES = 64;
const BYTES_PER_PAIR = 256;

export class SharedCounters {
  readonly buffer: SharedArrayBuffer;
  readonly drops: TxDrops;
  readonly pairs = new Map<number, SharedPair>();
  readonly #epoch: Int32Array;

  /** The first pair's progress also holds the counts that belong to no one pair. */
  get firstProgress(): PairProgress {
    return this.pairs.values().next().value!.progress;
  }

  constructor(
    indices: readonly number[],
    buffer = new SharedArrayBuffer(HEADER_BYTES + (indices.length + 1) * BYTES_PER_PAIR),
  ) {
    this.buffer = buffer;
    this.#epoch = new Int32Array(buffer, 0, 1);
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

  /** Names the rings that the worker may use. The main thread sets it to 0 as a reset begins. */
  get epoch(): number {
    return Atomics.load(this.#epoch, 0);
  }

  set epoch(value: number) {
    Atomics.store(this.#epoch, 0, value);
  }
}

export function framesInFlight({ tx, progress }: SharedPair): number {
  return Math.max(0, progress.postedFrames - tx.sent - tx.unconfirmed);
}

/** Makes an ended worker's counts add up: all that it had in hand is lost. A second call changes nothing. */
export function countAsLost(pair: SharedPair): void {
  const { rx, tx, progress } = pair;
  rx.packets = Math.max(0, rx.packets - progress.waitingPackets);
  rx.bytes = Math.max(0, rx.bytes - progress.waitingBytes);
  const dropped = totalCount(addCounters(new RxDrops(), rx.dropped));
  const unsettled = rx.received - rx.packets - rx.filtered - dropped;
  // A worker may have been killed after it counted a bad packet as dropped, and not yet as received.
  if (unsettled < 0) rx.received -= unsettled;
  else rx.dropped.closed += unsettled;
  const untaken = progress.relayedFrames - progress.relayedFramesTaken;
  tx.unconfirmed += framesInFlight(pair) + untaken;
  progress.relayedFramesTaken += untaken;
  tx.cancelled += progress.waitingFrames + progress.framesInSendAll;
  progress.waitingFrames = progress.framesInSendAll = 0;
  progress.waitingPackets = progress.waitingBytes = 0;
}
