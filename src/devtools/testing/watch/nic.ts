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
import { CallSite } from '../call-site.js';
import { track, type Watcher } from './calls.js';
import { watchBursts, watchPackets } from './rx.js';
import { watchStream } from './subscriptions.js';
import { watchSender, watchSendBurst } from './tx.js';

/** The same NIC, with all that is done through it written down. */
export function watchNic(watcher: Watcher): Nic {
  const { nic, ledger, name } = watcher;
  const tracked =
    <Args extends unknown[], T>(method: string, call: (...args: Args) => Promise<T>) =>
    (...args: Args): Promise<T> =>
      track(watcher, { name: method, settled: false }, call(...args));
  const configure = async (changes: Settings): Promise<void> => {
    const asked = copyOf(changes);
    ledger.mayMerge ||= asked.rsc === true;
    await nic.configure(changes);
    ledger.settings = { ...ledger.settings, ...asked };
  };
  const close = tracked('close', () => {
    if (watcher.by === 'app') ledger.appClosing$.next(new CallSite());
    return nic.close();
  });
  const rx = memoized((queue: RxQueue) => watchRxQueue(watcher, queue));
  const tx = memoized((queue: TxQueue) => watchTxQueue(watcher, queue));
  const packets$ = watchPackets(watcher, `${name}.packets$`, nic.packets$);
  const used = <T>(value: T): T => ((watcher.firstUse ??= new CallSite()), value);

  const overrides: Partial<Nic> & Pick<Nic, 'close'> = {
    ...watchStreams(watcher, name, nic),
    ...watchSender(watcher, nic),
    get packets$() {
      return used(packets$);
    },
    [Symbol.asyncIterator]: () => iterate(used(packets$)),
    get rx() {
      return used(nic.rx.map(rx));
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
  const watched = Object.create(
    nic,
    Object.getOwnPropertyDescriptors(disposable(overrides)),
  ) as Nic;
  registerWrapper(packets$, nic);
  return withInterop(watched, () => watched.packets$);
}

/** The caller may change its tables afterwards. */
export function copyOf(settings: Settings): Settings {
  const copy = (value: unknown): unknown =>
    Array.isArray(value) || isBytes(value) ? Array.from(value) : value;
  return Object.fromEntries(
    Object.entries(Object(settings) as Settings).map(([key, value]) => [key, copy(value)]),
  );
}

function watchRxQueue(watcher: Watcher, queue: RxQueue): RxQueue {
  const name = `${watcher.name}.rx[${queue.index}]`;
  const packets$ = watchPackets(watcher, `${name}.packets$`, queue.packets$, queue.index);
  const watched: RxQueue = {
    ...queue,
    ...watchStreams(watcher, name, queue),
    packets$,
    bursts$: watchBursts(watcher, `${name}.bursts$`, queue),
    [Symbol.asyncIterator]: () => iterate(packets$),
  };
  registerAlias(packets$, queue.packets$);
  return withInterop(watched, () => packets$);
}

function watchTxQueue(watcher: Watcher, queue: TxQueue): TxQueue {
  return {
    ...queue,
    ...watchStreams(watcher, `${watcher.name}.tx[${queue.index}]`, queue),
    ...watchSender(watcher, queue, queue.index),
    sendBurst: watchSendBurst(watcher, queue),
  };
}

function watchStreams(
  watcher: Watcher,
  name: string,
  owner: object,
): Record<string, Observable<unknown>> {
  const streams = Object.entries(owner).filter(([, value]) => isObservable(value));
  return Object.fromEntries(
    streams.map(([key, value]) => [key, watchStream(watcher, `${name}.${key}`, value)]),
  );
}

/** A queue is the same object each time. */
function memoized<T extends object>(make: (from: T) => T): (from: T) => T {
  const made = new Map<T, T>();
  return (from) => made.get(from) ?? made.set(from, make(from)).get(from)!;
}
