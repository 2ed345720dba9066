import { isObservable, type Observable } from 'rxjs';
import { isBytes } from '../../../util/bytes.js';
import { disposable } from '../../../util/disposable.js';
import type { Settings } from '../../../hw/control/settings.js';
import type { Nic } from '../../../nic/nic.js';
import { registerWrapper } from '../../../nic/open.js';
import type { RxQueue, TxQueue } from '../../../nic/queues.js';
import { registerAlias } from '../../../streams/backpressure/policy.js';
import { withInterop } from '../../../streams/interop.js';
import { iterate } from '../../../streams/iterate.js';
import type { Packet } from '../../../streams/rx/burst.js';
import { CallSite } from '../call-site.js';
import { trackCall, type WatchContext } from './calls.js';
import { watchStream } from './subscriptions.js';
import { watchSender, watchSendBurst } from './tx.js';

/** Wraps a NIC so that the calls and subscriptions made through the wrapper are logged. */
export function watchNic(watcher: WatchContext): Nic {
  const { nic, log, name } = watcher;
  const tracked =
    <Args extends unknown[], T>(method: string, call: (...args: Args) => Promise<T>) =>
    (...args: Args): Promise<T> =>
      trackCall(watcher, { name: method, settled: false }, call(...args));
  const configure = async (changes: Settings): Promise<void> => {
    const asked = copySettings(changes);
    log.rscWasEnabled ||= asked.rsc === true;
    await nic.configure(changes);
    log.settings = { ...log.settings, ...asked };
  };
  const close = tracked('close', () => {
    if (watcher.by === 'app') log.appClosing$.next(new CallSite());
    return nic.close();
  });
  const rx = memoized((queue: RxQueue) => watchRxQueue(watcher, queue));
  const tx = memoized((queue: TxQueue) => watchTxQueue(watcher, queue));
  const packets$ = watchPackets(watcher, `${name}.packets$`, nic.packets$);
  const noteFirstUse = <T>(value: T): T => ((watcher.firstUse ??= new CallSite()), value);

  const overrides: Partial<Nic> & Pick<Nic, 'close'> = {
    ...watchStreams(watcher, name, nic),
    ...watchSender(watcher, nic),
    get packets$() {
      return noteFirstUse(packets$);
    },
    [Symbol.asyncIterator]: () => iterate(noteFirstUse(packets$)),
    get rx() {
      return noteFirstUse(nic.rx.map(rx));
    },
    get tx() {
      return nic.tx.map(tx);
    },
    watchStats: (ms) => watchStream(watcher, `${name}.watchStats()`, nic.watchStats(ms)),
    configure: tracked('configure', configure),
    addFlowRule: tracked('addFlowRule', nic.addFlowRule.bind(nic)),
    deleteFlowRule: tracked('deleteFlowRule', nic.deleteFlowRule.bind(nic)),
    linkSpeed: tracked('linkSpeed', () => nic.linkSpeed()),
    reset: tracked('reset', () => nic.reset()),
    close,
  };
  const properties = Object.getOwnPropertyDescriptors(disposable(overrides));
  const watched = Object.create(nic, properties) as Nic;
  registerWrapper(packets$, nic);
  return withInterop(watched, () => watched.packets$);
}

/** Copies settings with their arrays, since the caller may modify its RSS key or table later. */
export function copySettings(settings: Settings): Settings {
  const copy = (value: unknown): unknown =>
    Array.isArray(value) || isBytes(value) ? Array.from(value) : value;
  return Object.fromEntries(
    Object.entries(Object(settings) as Settings).map(([key, value]) => [key, copy(value)]),
  );
}

function watchRxQueue(watcher: WatchContext, queue: RxQueue): RxQueue {
  const name = `${watcher.name}.rx[${queue.index}]`;
  const packets$ = watchPackets(watcher, `${name}.packets$`, queue.packets$, queue.index);
  const watched: RxQueue = {
    ...queue,
    ...watchStreams(watcher, name, queue),
    packets$,
    bursts$: watchStream(watcher, `${name}.bursts$`, queue.bursts$, {
      receives: { kind: 'bursts', queue: queue.index },
      inspect: (burst) => watcher.rxRecorder.recordBurst(burst, watcher.by),
    }),
    [Symbol.asyncIterator]: () => iterate(packets$),
  };
  registerAlias(packets$, queue.packets$);
  return withInterop(watched, () => packets$);
}

function watchPackets(
  watcher: WatchContext,
  name: string,
  packets$: Observable<Packet>,
  queue?: number,
): Observable<Packet> {
  return watchStream(watcher, name, packets$, {
    receives: { kind: 'packets', queue },
    inspect: (packet) => watcher.rxRecorder.recordPacket(packet, watcher.by),
  });
}

function watchTxQueue(watcher: WatchContext, queue: TxQueue): TxQueue {
  return {
    ...queue,
    ...watchStreams(watcher, `${watcher.name}.tx[${queue.index}]`, queue),
    ...watchSender(watcher, queue, queue.index),
    sendBurst: watchSendBurst(watcher, queue),
  };
}

function watchStreams(
  watcher: WatchContext,
  name: string,
  owner: object,
): Record<string, Observable<unknown>> {
  const streams = Object.entries(owner).filter(([, value]) => isObservable(value));
  return Object.fromEntries(
    streams.map(([key, value]) => [key, watchStream(watcher, `${name}.${key}`, value)]),
  );
}

/** Caches wrappers, so that `nic.rx[i]` and `nic.tx[i]` return the same object each time. */
function memoized<T extends object>(make: (from: T) => T): (from: T) => T {
  const made = new Map<T, T>();
  return (from) => made.get(from) ?? made.set(from, make(from)).get(from)!;
}
