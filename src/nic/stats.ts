import { RxCounters, TxCounters } from '../hw/rings.js';
import type { TxDrops } from '../streams/sender.js';
import type { Driver } from './driver.js';

export type RxStats = Readonly<RxCounters>;

export interface TxStats extends Readonly<TxCounters> {
  /** Frames that the device has now. */
  readonly inFlight: number;
  /** Frames that wait for credit, for the link, or for a reset to finish. */
  readonly waiting: number;
}

/** The driver's counters since the NIC was opened. Resets do not clear them. */
export interface NicStats {
  readonly rx: RxStats;
  readonly tx: TxStats & { readonly dropped: Readonly<TxDrops> };
  readonly queues: readonly { readonly rx: RxStats; readonly tx: TxStats }[];
  readonly resets: number;
  /** DMA memory that the driver holds now. */
  readonly dmaBytes: number;
}

export function collectStats({ queues: set, resets, dmaBytes }: Driver): NicStats {
  const queues = set.tx.map(({ counters, inFlight, waiting }, index) => ({
    rx: total(new RxCounters(), [set.rx[index]!.counters]),
    tx: Object.assign({ inFlight, waiting }, counters),
  }));
  const noTx = Object.assign({ inFlight: 0, waiting: 0 }, new TxCounters());
  return {
    rx: total(
      new RxCounters(),
      queues.map(({ rx }) => rx),
    ),
    tx: {
      ...total(
        noTx,
        queues.map(({ tx }) => tx),
      ),
      dropped: total(set.drops, [set.drops]),
    },
    queues,
    resets,
    dmaBytes,
  };
}

/** Adds up `parts` field by field, into a plain object of the given shape. */
function total<T extends object>(shape: T, parts: readonly T[]): T {
  const entries = Object.entries(shape).map(([key, sample]) => {
    const values = parts.map((part) => part[key as keyof T]);
    if (typeof sample === 'object') return [key, total(sample, values)];
    return [key, (values as number[]).reduce((sum, value) => sum + value, 0)];
  });
  return Object.fromEntries(entries) as T;
}
