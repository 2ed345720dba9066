import { NEVER, type Observable } from 'rxjs';
import { GvnicError, hasCode, toError } from '../util/errors.js';
import type { PciFunction } from '../hw/bus.js';
import type { Capabilities } from '../hw/capabilities.js';
import { noDeviceStats, type DeviceStats } from '../hw/admin/device-stats.js';
import { Device } from '../hw/adapter.js';
import type { SendStatus } from '../hw/rings.js';
import { Session } from '../hw/session.js';
import type { Settings } from '../hw/settings.js';
import type { Controls, Step } from '../machines/controls.js';
import type { Fault, ResetCause, StatusEvent } from '../machines/events.js';
import type { DesiredConfig, Outcome, Request } from '../machines/requests.js';
import type { Hold } from '../streams/backpressure/source.js';
import type { Queue } from '../streams/queue.js';
import { QueueSet } from '../streams/queue-set.js';
import { holdEvent, type UntimedEvent } from './events.js';
import { describeNic, type NicInfo } from './info.js';
import type { ResolvedOptions } from './options.js';
import { serveRequest } from '../hw/requests.js';

/** A run that lasts this long was healthy, even on a silent link. */
const STABLE_MS = 30_000;
/** A phase of bring-up may take as long as this many slow admin commands. */
const SETUP_PATIENCE = 10;

export interface DriverListener {
  onEvent(event: UntimedEvent): void;
  onFault(fault: Fault): void;
}

/** Joins the hardware to the queues, under the direction of the lifecycle machine. */
export class Driver implements Controls {
  readonly queues: QueueSet;
  readonly settings: Settings;
  readonly retries: number;
  readonly setupTimeoutMs: number;
  readonly resetTimeoutMs: number;
  readonly txTimeoutMs: number;
  info!: NicInfo;
  capabilities!: Capabilities;
  linkUp: boolean | undefined;
  resets = 0;

  readonly #bus: PciFunction;
  readonly #options: ResolvedOptions;
  readonly #listener: DriverListener;
  #device: Device | undefined;
  #session: Session | undefined;
  #resetRequested = false;
  #runStart = { at: 0, packets: 0 };
  #connected = true;
  /** What the device counted in earlier sessions. */
  readonly #pastDeviceStats = noDeviceStats();

  constructor(bus: PciFunction, options: ResolvedOptions, listener: DriverListener) {
    this.queues = new QueueSet(options.clock);
    this.settings = options.settings;
    this.retries = options.retries;
    this.setupTimeoutMs = options.adminTimeoutMs * SETUP_PATIENCE;
    this.resetTimeoutMs = options.resetTimeoutMs;
    this.txTimeoutMs = options.txTimeoutMs;
    this.#bus = bus;
    this.#options = options;
    this.#listener = listener;
  }

  /** Only while the NIC is running. */
  get session(): Session {
    return this.#session!;
  }

  get timestamps(): boolean {
    return this.info.timestamps;
  }

  get deviceStats(): DeviceStats {
    const totals = { ...this.#pastDeviceStats };
    this.#session?.stats?.addTo(totals);
    return totals;
  }

  get watchdogMs(): number {
    return this.#options.watchdogMs ?? (this.info.polled ? 100 : 1000);
  }

  get management$(): Observable<void> {
    return this.#device?.management$ ?? NEVER;
  }

  get dmaBytes(): number {
    return this.#device?.heap.size ?? 0;
  }

  probe(): boolean {
    this.#device = new Device(this.#bus, !this.#options.poll);
    return this.needsReset();
  }

  async perform(step: Step, config: DesiredConfig, signal: AbortSignal): Promise<void> {
    if (step === 'startAdminQueue') return this.#startSession();
    const session = this.#session!;
    const admin = session.admin.until(signal);
    switch (step) {
      case 'describeDevice':
        return session.describeDevice(admin, this.#options.format, config.settings);
      case 'applySettings':
        return session.applySettings(admin, config.rules);
      case 'createTxQueues':
        return session.createTxQueues(admin, (index) => this.queues.pair(index).tx.counters);
      case 'createRxQueues':
        return session.createRxQueues(admin, (index) => this.queues.pair(index).rx.counters);
      case 'confirmStatus': {
        const status = this.readStatus();
        if (status.type === 'fault') throw status.error;
        return undefined;
      }
      default:
        return session[step](admin);
    }
  }

  serve(request: Request, config: DesiredConfig, signal: AbortSignal): Promise<Outcome> {
    return serveRequest(this.session, config, request, signal);
  }

  readStatus(): StatusEvent {
    try {
      const { isReset, resetRequested, linkUp } = this.#device!.registers.status();
      if (isReset) return resetFault('silent-reset', 'The device was reset without warning.');
      if (resetRequested) return resetFault('device-requested', 'The device asked for a reset.');
      return { type: linkUp ? 'linkUp' : 'linkDown' };
    } catch (error) {
      return { type: 'fault', cause: 'device-fault', error: toError(error) };
    }
  }

  attachQueues(): Record<string, Queue> {
    this.#device!.heap.trim();
    this.refreshInfo();
    this.#runStart = { at: this.#options.clock.now(), packets: this.#packetsMoved() };
    return this.queues.attach(this.#session!);
  }

  refreshInfo(): void {
    this.info = describeNic(this.#device!, this.session);
    this.capabilities = this.session.plan.capabilities;
  }

  drain(): Observable<unknown> {
    return this.queues.drain();
  }

  setLink(up: boolean): void {
    this.queues.setLink(up);
    if (up === this.linkUp || (!up && this.info === undefined)) return;
    this.linkUp = up;
    this.#listener.onEvent({ type: 'link', up });
  }

  reportHold(queue: number, { consumer }: Hold, ms: number): void {
    this.#listener.onEvent(holdEvent(queue, consumer, ms));
  }

  hasProvedItself(): boolean {
    const { at, packets } = this.#runStart;
    return this.#packetsMoved() > packets || this.#options.clock.now() - at >= STABLE_MS;
  }

  needsReset(): boolean {
    // Until it has answered once, a device that shows as reset may yet take up the admin queue.
    const unsure = this.#session?.admin.answered === false && !this.#resetRequested;
    return !this.isReset() || unsure;
  }

  requestReset(): void {
    this.#resetRequested = true;
    this.#device!.registers.releaseAdminQueue();
  }

  isReset(): boolean {
    return this.#device?.registers.status().isReset ?? true;
  }

  abandon(): void {
    this.#session?.abandon();
  }

  reclaim(cause?: ResetCause): void {
    const { rx, tx } = this.queues;
    const settled = (status: SendStatus): number => sum(tx.map(({ counters }) => counters[status]));
    const [sent, unconfirmed] = [settled('sent'), settled('unconfirmed')];
    this.queues.retire();
    this.#session?.stats?.addTo(this.#pastDeviceStats);
    this.#session?.free();
    this.#session = undefined;
    if (cause === undefined) return;
    this.resets++;
    this.#listener.onEvent({
      type: 'reset',
      cause,
      sent: settled('sent') - sent,
      unconfirmed: settled('unconfirmed') - unconfirmed,
      waiting: sum(tx.map(({ backlog }) => backlog)),
      kept: sum(rx.map(({ backlog }) => backlog)),
    });
  }

  refuseWork(): void {
    this.queues.refuse();
  }

  fail(error: Error): void {
    this.#windDown(error);
  }

  disconnect(): void {
    if (!this.#connected) return;
    this.#connected = false;
    this.#windDown();
    this.#bus.close();
  }

  /** A driver is in its machine's context, which inspectors send as JSON. */
  toJSON(): object {
    return { device: this.#bus.name };
  }

  #windDown(error?: Error): void {
    this.#device?.silence();
    this.queues.retire();
    this.queues.end(error);
    // A session that is still here was never confirmed reset, and its device may still write.
    if (this.#session === undefined) this.#device?.heap.close();
  }

  #startSession(): void {
    this.#resetRequested = false;
    this.#session = new Session(this.#device!, {
      clock: this.#options.clock,
      timeoutMs: this.#options.adminTimeoutMs,
      onCommand: ({ name, fields }, status, durationMs) => {
        // Four a second would soon be all of the history.
        if (name === 'reportNicTimestamp' && status === 'passed') return;
        this.#listener.onEvent({ type: 'admin', command: name, fields, status, durationMs });
      },
      onBroken: (error) => {
        const cause = hasCode(error, 'device-reset') ? 'silent-reset' : 'admin-timeout';
        this.#listener.onFault({ type: 'fault', cause, error });
      },
    });
  }

  #packetsMoved(): number {
    const { rx, tx } = this.queues;
    const counts = rx.map(
      ({ counters: { packets, dropped } }) => packets + dropped.unsubscribed + dropped.overflow,
    );
    return sum([...counts, ...tx.map(({ counters }) => counters.sent)]);
  }
}

function sum(counts: number[]): number {
  return counts.reduce((a, b) => a + b, 0);
}

function resetFault(cause: ResetCause, message: string): Fault {
  return { type: 'fault', cause, error: new GvnicError('device-reset', message) };
}
