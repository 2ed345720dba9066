// src/nic is the driver's public API. Start here: `openNic` creates a `Supervisor`, which runs the
// lifecycle machine, and returns a `Nic` whose members call the supervisor or the queues.
import { checkKeys } from '../util/checks.js';
import { disposable } from '../util/disposable.js';
import { GvnicError } from '../util/errors.js';
import type { Adapter } from '../hw/control/adapter.js';
import type { PciFunction, Pluggable } from '../hw/bus.js';
import { settingNames, pickAndCompileSettings } from '../hw/control/settings.js';
import { registerAlias } from '../streams/backpressure/policy.js';
import { withInterop } from '../streams/interop.js';
import { iterate } from '../streams/iterate.js';
import { describeNic, type NicInfo } from './info.js';
import { checkNic, type Nic } from './nic.js';
import { resolveOptions, type NicOptions } from './options.js';
import { queuesInUse, rxQueueOf, senderOf, txQueueOf } from './queues.js';
import { collectStats, watchStats } from './stats.js';
import { Supervisor } from './supervisor.js';

/**
 * Opens a gVNIC, and resolves with the NIC once it is running. `device` is a model from
 * `gvnic/model`, a PCI address such as `0000:00:05.0`, or `vfio-user:PATH` for a device served on a
 * Unix socket.
 *
 * It usually rejects with one of these codes:
 *
 * - `invalid-option`: an option is unknown, or its value is not allowed.
 * - `unsupported`: the device lacks the format or feature, or this system cannot open devices.
 * - `no-device` or `not-gvnic`: `device` names no device, or a device of another kind.
 * - `not-bound`, `permission` or `out-of-memory`: the machine is not set up. Run `gvnic doctor`.
 * - `busy`: the device is already open.
 * - `aborted`: `signal` was aborted.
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
  // The caller gets no NIC to close, so close the bus here. If the device never confirmed its
  // reset, its DMA memory stays allocated.
  supervisor.adapter.disconnect();
  signal?.removeEventListener('abort', abort);
  throw supervisor.error ?? abortedBy(signal);
}

async function connect(device: Pluggable | string): Promise<PciFunction> {
  if (typeof device === 'string')
    return (await import('../platform/buses/index.js')).connectByName(device);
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

/** Each NIC's supervisor, keyed by `packets$` so that a wrapper round the NIC finds it too. */
const supervisors = new WeakMap<Nic['packets$'], Supervisor>();

export function supervisorOf(caller: string, nic: Nic): Supervisor {
  return supervisors.get(checkNic(caller, nic).packets$) ?? (checkNic(caller, undefined) as never);
}

/** Lets `supervisorOf` and backpressure recognise a NIC wrapper that has its own `packets$`. */
export function registerWrapper(packets$: Nic['packets$'], nic: Nic): void {
  supervisors.set(packets$, supervisorOf('A wrapper', nic));
  registerAlias(packets$, nic.packets$);
}

function nicOf(supervisor: Supervisor): Nic {
  const { adapter, queues } = supervisor;
  let described: { of: Adapter['running']; info: NicInfo } | undefined;
  const rx = queuesInUse(queues, rxQueueOf);
  const tx = queuesInUse(queues, txQueueOf);
  const { packets$ } = queues;
  supervisors.set(packets$, supervisor);

  const nic = disposable<Omit<Nic, keyof AsyncDisposable>>({
    get info() {
      if (described === undefined || described.of !== adapter.running)
        described = { of: adapter.running, info: describeNic(adapter) };
      return described.info;
    },
    get capabilities() {
      return adapter.running!.config.capabilities;
    },
    get flowRules() {
      return [...supervisor.flowRules];
    },
    get state() {
      return supervisor.state;
    },
    get link() {
      return queues.link.up;
    },
    get rx() {
      return rx();
    },
    get tx() {
      return tx();
    },
    state$: supervisor.state$,
    link$: queues.link.up$,
    events$: supervisor.recorder.events$,
    pressure$: queues.router.pressure$,
    packets$,
    [Symbol.asyncIterator]: () => iterate(packets$),
    ...senderOf(queues),
    snapshot: () => supervisor.snapshot(),
    stats: () => collectStats(supervisor),
    watchStats: (intervalMs = 1000) => watchStats(supervisor, intervalMs),
    async configure(changes) {
      checkKeys('configure', changes, settingNames);
      await supervisor.ask({ kind: 'configure', changes: pickAndCompileSettings(changes) });
    },
    addFlowRule: async (rule) =>
      (await supervisor.ask({ kind: 'addFlowRule', rule: { ...rule } }))!,
    async deleteFlowRule(id) {
      await supervisor.ask({ kind: 'deleteFlowRule', id });
    },
    linkSpeed: async () => (await supervisor.ask({ kind: 'linkSpeed' }))!,
    reset: () => supervisor.reset(),
    async close() {
      const state = await supervisor.sendAndWait({ type: 'close' }, 'closing', ['failed']);
      if (state === 'failed') throw supervisor.error!;
    },
  });
  return withInterop(nic, () => packets$);
}
