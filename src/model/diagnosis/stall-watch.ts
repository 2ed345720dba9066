// This folder tells a driver's author what went wrong. Start here: this file looks at a live device
// twice a second, off the packet path, and warns of what has stalled. suspicions.ts has the signs
// that it looks for. The other files explain a command, a doorbell or a value that was refused.
import type { DeviceState } from '../activity.js';
import type { DeviceResources } from '../admin/resources.js';
import type { AdminRing } from '../admin/ring.js';
import type { DeviceContext } from '../device-context.js';
import type { QueueEngine } from '../queues/engine.js';
import { adminSuspicions, QueueInspector, reuseSuspicions, type Suspicion } from './suspicions.js';

const INTERVAL_MS = 500;
/** Linux notices a silent reset only at its second TX timeout, which can take it 20 s. */
const SILENT_RESET_MS = 30_000;

interface WatchedDevice {
  readonly state: DeviceState;
  readonly admin: AdminRing | undefined;
  readonly resources: DeviceResources | undefined;
}

export class StallWatch {
  readonly #context: DeviceContext;
  readonly #device: WatchedDevice;
  readonly #inspectors = new WeakMap<QueueEngine, QueueInspector>();
  /** When each of the present signs was first seen. */
  #since = new Map<string, number>();
  #timer: unknown;
  #commands: number | undefined;
  /** Set from a silent reset until the driver starts again. */
  #afterSilentReset: { strayDoorbells: number } | undefined;

  constructor(context: DeviceContext, device: WatchedDevice) {
    this.#context = context;
    this.#device = device;
  }

  start(): void {
    this.stop();
    this.#lookLater();
  }

  stop(): void {
    if (this.#timer !== undefined) this.#context.clock.clearTimeout(this.#timer);
    this.#timer = this.#afterSilentReset = undefined;
    this.#since.clear();
  }

  /** Call this after each admin command, to record the memory of a new queue before it is used. */
  noteQueues(): void {
    const { resources } = this.#device;
    for (const engine of resources?.engines ?? []) {
      if (!this.#inspectors.has(engine))
        this.#inspectors.set(engine, new QueueInspector(engine, resources!));
    }
  }

  awaitRestart(): void {
    this.start();
    this.#afterSilentReset = { strayDoorbells: 0 };
  }

  noteStrayDoorbell(): void {
    if (this.#afterSilentReset) this.#afterSilentReset.strayDoorbells++;
  }

  /** A driver may give up and reset the device before any sign has lasted long enough. */
  beforeDriverReset(): void {
    for (const each of this.#suspicions()) if (each.holdsAtReset) this.#warn(each);
  }

  #lookLater(): void {
    this.#timer = this.#context.clock.setTimeout(() => this.#look(), INTERVAL_MS);
    // The watch must not keep a process alive.
    (this.#timer as { unref?: () => void } | undefined)?.unref?.();
  }

  #look(): void {
    const [now, commands] = [this.#context.clock.now(), this.#device.admin?.finished];
    // While commands come, the driver is still setting up or tearing down.
    const earlier = commands === this.#commands ? this.#since : undefined;
    [this.#since, this.#commands] = [new Map(), commands];
    for (const suspicion of this.#suspicions()) {
      const key = JSON.stringify(suspicion);
      const since = earlier?.get(key) ?? now;
      this.#since.set(key, since);
      if (now - since >= suspicion.forMs) this.#warn(suspicion);
    }
    this.#lookLater();
  }

  *#suspicions(): Generator<Suspicion> {
    const { state, admin, resources } = this.#device;
    const { space, busMaster } = this.#context;
    if (this.#afterSilentReset?.strayDoorbells) yield ignoredSilentReset;
    if (state === 'resetRequested') yield ignoredRequest;
    if (admin === undefined || !busMaster || !['ready', 'configured', 'running'].includes(state))
      return;
    yield* adminSuspicions(admin, space);
    if (resources === undefined) return;
    yield* reuseSuspicions(resources, space);
    if (admin.awaitedSlot === undefined) return;
    for (const engine of resources.engines) yield* this.#inspectors.get(engine)!.suspicions();
  }

  #warn({ name, detail, queue, slot, field, value, cause }: Suspicion): void {
    this.#context.warn(name, detail, { queue, slot, field, value, cause });
  }
}

const ignoredRequest: Suspicion = {
  name: 'reset-ignored',
  detail: 'the device has asked for a reset, and is still waiting for the driver to do it',
  field: 'deviceStatus',
  cause: 'Read bit 1 of deviceStatus at each management interrupt, or poll it.',
  forMs: 5000,
};

const ignoredSilentReset: Suspicion = {
  name: 'reset-ignored',
  detail:
    'the host has reset the device, and the driver still rings doorbells of queues that are gone',
  cause:
    'The device is waiting for a new admin queue. When TX makes no progress, reset and start again.',
  forMs: SILENT_RESET_MS,
};
