import { Observable, takeUntil } from 'rxjs';
import { checkInteger } from '../util/checks.js';
import type { DeviceStats } from '../hw/control/admin/statistics.js';
import type { RxCounters, TxCounters } from '../hw/datapath/rings.js';
import type { TxDrops } from '../streams/tx/send.js';
import type { Supervisor } from './supervisor.js';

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
  /** As the device last reported them, which it is asked to do once a second. */
  readonly device: Readonly<DeviceStats>;
  readonly resets: number;
  /** DMA memory that the driver holds now. */
  readonly dmaBytes: number;
}

export function collectStats({ queues: set, adapter, resets }: Supervisor): NicStats {
  const away = set.rx.map(({ index }) => set.elsewhere?.totalsOf(index));
  const rx = set.rx.map(({ counters }, index) =>
    total(away[index] ? [counters, away[index].rx] : [counters]),
  );
  const tx = set.tx.map(({ counters, inFlight, backlog }, index) => {
    const own = Object.assign({ inFlight, waiting: backlog }, counters);
    return away[index] ? total([own, Object.assign({}, away[index], away[index].tx)]) : own;
  });
  return {
    rx: total(rx),
    tx: Object.assign(total(tx), {
      dropped: total([set.drops, ...(set.elsewhere ? [set.elsewhere.drops] : [])]),
    }),
    queues: rx.map((own, index) => ({ rx: own, tx: tx[index]! })),
    device: adapter.deviceStats,
    resets,
    dmaBytes: adapter.dmaBytes,
  };
}

export function watchStats(supervisor: Supervisor, intervalMs: number): Observable<NicStats> {
  checkInteger('intervalMs', intervalMs, 1, 2 ** 31 - 1);
  const { clock, ending$ } = supervisor.queues;
  return new Observable<NicStats>((subscriber) => {
    let timer: unknown;
    const sample = (): void => {
      timer = clock.setTimeout(sample, intervalMs);
      subscriber.next(collectStats(supervisor));
    };
    sample();
    return () => clock.clearTimeout(timer);
  }).pipe(takeUntil(ending$));
}

/** Adds up counters field by field, into a plain object. */
function total<T extends object>(parts: readonly T[]): T {
  const entries = Object.entries(parts[0]!).map(([key, sample]) => {
    const values = parts.map((part) => part[key as keyof T]);
    if (typeof sample === 'object') return [key, total(values as object[])];
    return [key, (values as number[]).reduce((sum, value) => sum + value, 0)];
  });
  return Object.fromEntries(entries) as T;
}
