import { Observable, takeUntil } from 'rxjs';
import { sumCounters, totalCount } from '../util/counters.js';
import { checkInteger } from '../util/checks.js';
import { noDeviceStats, type DeviceStats } from '../hw/control/admin/statistics.js';
import type { RxCounters, TxCounters } from '../hw/datapath/rings.js';
import type { ResetCause } from '../machines/events.js';
import type { TxDrops } from '../streams/tx/send.js';
import type { Supervisor } from './supervisor.js';

/** The receive counters in `nic.stats()`, for one queue or for all queues together. */
export type RxStats = Readonly<RxCounters>;

/** The transmit counters in `nic.stats()`, for one queue or for all queues together. */
export interface TxStats extends Readonly<TxCounters> {
  /** The number of frames that were posted to the device and have not completed. */
  readonly inFlight: number;
  /** The number of frames that wait for ring space, for the link, or for a reset to finish. */
  readonly waiting: number;
}

/** The driver's counters since the NIC was opened. Resets do not clear them. */
export interface NicStats {
  /** The receive counters, summed over all queues. */
  readonly rx: RxStats;
  /** The transmit counters, summed over all queues, and the frames that were dropped unsent. */
  readonly tx: TxStats & { readonly dropped: Readonly<TxDrops> };
  /** The counters of each queue pair, by index. */
  readonly queues: readonly { readonly rx: RxStats; readonly tx: TxStats }[];
  /**
   * The packets that the device itself dropped, summed over all queues. The driver asks the device
   * to report these counts once a second.
   */
  readonly device: Readonly<DeviceStats>;
  /** The device's drops for each RX queue. An entry is undefined until the device reports on it. */
  readonly deviceQueues: readonly (Readonly<DeviceStats> | undefined)[];
  /** How many times the device has been reset. */
  readonly resets: number;
  /** The number of resets for each cause. */
  readonly resetsByCause: Readonly<Record<ResetCause, number>>;
  /** The bytes of DMA memory that the driver holds now. */
  readonly dmaBytes: number;
}

export function collectStats({ queues: set, adapter, resetsByCause }: Supervisor): NicStats {
  const queues = set.rx.map(({ index, counters }) => {
    const { counters: sent, inFlight, backlog: waiting } = set.tx[index]!;
    const local = { rx: counters, tx: Object.assign({ inFlight, waiting }, sent) };
    const remote = set.remote?.totalsOf(index);
    const remotes = remote ? [{ rx: remote.rx, tx: Object.assign({}, remote, remote.tx) }] : [];
    return sumCounters([local, ...remotes]);
  });
  const { rx, tx } = sumCounters(queues);
  const dropped = sumCounters([set.drops, ...(set.remote ? [set.remote.drops] : [])]);
  const { deviceStats } = adapter;
  return {
    rx,
    tx: Object.assign(tx, { dropped }),
    queues,
    device: sumCounters([noDeviceStats(), ...deviceStats.values()]),
    deviceQueues: queues.map((_, index) => deviceStats.get(index)),
    resets: totalCount(resetsByCause),
    resetsByCause: { ...resetsByCause },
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
