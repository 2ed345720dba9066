import { disposable } from '../base/disposable.js';
import { GvnicError } from '../base/errors.js';
import type { PciFunction, Pluggable } from '../hw/bus.js';
import { iterate } from '../streams/iterate.js';
import { send, sendAll } from '../streams/sender.js';
import { Control } from './control.js';
import type { Nic } from './nic.js';
import { resolveOptions, type NicOptions } from './options.js';
import { rxQueueOf, txQueueOf, type RxQueue, type TxQueue } from './queues.js';
import { collectStats, watchStats } from './stats.js';
import { Supervisor } from './supervisor.js';

/**
 * Opens a gVNIC, and resolves when it is running.
 *
 * @example
 * await using nic = await openNic(createModel()); // or openNic('0000:00:05.0')
 * nic.packets$.subscribe((packet) => console.log(packet.data));
 */
export async function openNic(device: Pluggable | string, options: NicOptions = {}): Promise<Nic> {
  const resolved = resolveOptions(options);
  const { signal } = options;
  if (signal?.aborted) throw abortedBy(signal);
  const supervisor = new Supervisor(await connect(device), resolved);
  const outcome = supervisor.opened();

  const abort = (): void => supervisor.send({ type: 'abort' });
  signal?.addEventListener('abort', abort);
  supervisor.state$.subscribe({ complete: () => signal?.removeEventListener('abort', abort) });
  if (signal?.aborted) abort();

  if ((await outcome) === 'running') return nicOf(supervisor);
  // The caller gets no NIC to close, so let go of the bus here. Unconfirmed memory stays held.
  supervisor.driver.disconnect();
  signal?.removeEventListener('abort', abort);
  throw supervisor.error ?? abortedBy(signal);
}

async function connect(device: Pluggable | string): Promise<PciFunction> {
  if (typeof device === 'string')
    return (await import('../hw/buses/index.js')).connectByName(device);
  if (typeof (device as Partial<Pluggable> | null)?.connect === 'function') {
    return (device as Pluggable).connect();
  }
  throw new GvnicError(
    'no-device',
    "openNic needs a device, such as createModel() from 'gvnic/model'.",
  );
}

function abortedBy(signal: AbortSignal | undefined): GvnicError {
  return new GvnicError('aborted', 'Opening the NIC was aborted.', { cause: signal?.reason });
}

function nicOf(supervisor: Supervisor): Nic {
  const { driver } = supervisor;
  const { queues } = driver;
  const control = new Control(supervisor);
  const rx: RxQueue[] = [];
  const tx: TxQueue[] = [];
  const inUse = <T>(faces: T[], make: (set: typeof queues, index: number) => T): T[] => {
    while (faces.length < queues.count) faces.push(make(queues, faces.length));
    faces.length = queues.count;
    return faces;
  };

  const close = async (): Promise<void> => {
    const state = await supervisor.request({ type: 'close' }, 'closing', ['failed']);
    if (state === 'failed') throw supervisor.error!;
  };

  return disposable<Omit<Nic, keyof AsyncDisposable>>({
    get info() {
      return driver.info;
    },
    get capabilities() {
      return driver.capabilities;
    },
    get flowRules() {
      return [...driver.wishes.rules];
    },
    get state() {
      return supervisor.state;
    },
    get rx() {
      return inUse(rx, rxQueueOf);
    },
    get tx() {
      return inUse(tx, txQueueOf);
    },
    state$: supervisor.state$,
    link$: supervisor.link$,
    events$: supervisor.recorder.events$,
    pressure$: queues.pressure$,
    packets$: queues.packets.gated$,
    [Symbol.asyncIterator]: () => iterate(queues.packets.gated$),
    send: (frame) => send(queues, frame),
    sendAll: (source, options) => sendAll(queues, source, options),
    snapshot: () => supervisor.snapshot(),
    stats: () => collectStats(driver),
    watchStats: (intervalMs = 1000) => watchStats(driver, intervalMs),
    configure: (changes) => control.configure(changes),
    addFlowRule: (rule) => control.addFlowRule(rule),
    deleteFlowRule: (id) => control.deleteFlowRule(id),
    linkSpeed: () => control.linkSpeed(),
    reset: () => supervisor.restart('reset'),
    close,
  });
}
