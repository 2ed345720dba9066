import { Subject } from 'rxjs';
import { hex } from '../util/bytes.js';
import type { Clock } from '../util/clock.js';
import type { DeviceActivity, DeviceEvent, DeviceSnapshot, DeviceState } from './activity.js';
import { AddressSpace } from './address-space.js';
import type { DeviceContext } from './device-context.js';
import { VirtualDevice } from './device.js';
import { snapshotOf } from './diagnosis/snapshot.js';
import { obstacleInState } from './fault-obstacles.js';
import { ArmedFaults, appliesAtOnce, type Fault, type InstantFault } from './faults.js';
import type { DeviceSpec } from './options.js';
import { PendingFaults } from './pending-faults.js';
import { Port } from './port.js';
import type { PortDrops } from './receiver.js';
import type { SimdKernel } from './simd/kernel.js';
import { triggerNames, FaultTriggers } from './triggers.js';
import { findingOf, type Violation, type Warning } from './violation.js';
import { wireFrameOf, type WireFactory } from './wire.js';

/** The device's own counters. Resets do not clear them. */
export interface ModelStats {
  /** Frames that left on the wire. */
  readonly transmitted: number;
  /**
   * Frames from the driver that were not sent, because the link was down, they were over the MTU,
   * or the wire lost them.
   */
  readonly discarded: number;
  /** Frames from the wire that were put in an RX queue. */
  readonly received: number;
  /** Dropped frames from the wire, by reason. A wire may add reasons, such as `inKernel`. */
  readonly dropped: Readonly<PortDrops> & Readonly<Record<string, number>>;
  /** The bytes of DMA memory that are mapped now. */
  readonly dmaBytes: number;
  /** How many times each type of fault has struck. This is absent until a fault strikes. */
  readonly struck?: Readonly<Partial<Record<Fault['type'], number>>>;
}

/** Without a limit, a faulty driver could fill memory with violations. */
const MAX_VIOLATIONS = 1000;
const CLOSED = 'the model was closed';

/** All the parts of one software gVNIC. The code that hosts it maps memory and takes interrupts. */
export class ModelCore {
  readonly context: DeviceContext;
  readonly port: Port;
  readonly device: VirtualDevice;
  readonly violations: Violation[] = [];
  readonly violation$ = new Subject<Violation>();
  readonly warnings: Warning[] = [];
  readonly warning$ = new Subject<Warning>();
  readonly activity$ = new Subject<DeviceEvent>();
  onInterrupt: ((vector: number) => void) | undefined;
  /** Called each time that a fault strikes, with the object that was passed to `fault`. */
  onStrike: ((fault: Fault) => void) | undefined;
  #struck: Partial<Record<Fault['type'], number>> | undefined;
  readonly #pendingFaults: PendingFaults;
  readonly #createdAt: number;
  #state: DeviceState = 'reset';
  #closed = false;

  /** Give a `kernel` if the device's DMA memory will be in that kernel's memory. */
  constructor(spec: DeviceSpec, wire: WireFactory, clock: Clock, kernel?: SimdKernel) {
    this.#pendingFaults = new PendingFaults(spec, (activity) => this.#report(activity));
    const faults = new ArmedFaults((fault) => {
      this.#pendingFaults.strike(fault);
      this.#noteStrike(fault);
    });
    this.#createdAt = clock.now();
    const triggers = new FaultTriggers();
    this.context = {
      spec,
      clock,
      faults,
      triggers,
      space: new AddressSpace(),
      busMaster: false,
      hasQuirk: (quirk) => spec.quirks.includes(quirk),
      raiseInterrupt: (vector) => {
        triggers.step();
        if (!faults.tryFire('lose-interrupt') && this.device.canInterrupt)
          this.onInterrupt?.(vector);
      },
      record: (name, detail, place = {}) => {
        if (this.violations.length >= MAX_VIOLATIONS) return;
        const violation = { name, ...findingOf(detail, place, this.#now) };
        this.violations.push(violation);
        queueMicrotask(() => this.violation$.next(violation));
        this.#report({ type: 'violation', ...violation });
      },
      warn: (name, detail, place = {}) => {
        if (this.warnings.some((seen) => seen.name === name)) return;
        const warning = { name, ...findingOf(detail, place, this.#now) };
        this.warnings.push(warning);
        queueMicrotask(() => this.warning$.next(warning));
        this.#report({ type: 'warning', ...warning });
      },
      report: (activity) => this.#report(activity),
      noteState: (cause) => {
        const { state } = this.device;
        if (state !== this.#state)
          this.#report({ type: 'state', state, cause: this.#closed ? CLOSED : cause });
        this.#state = state;
        this.#pendingFaults.setFormat(this.port.firmware?.resources?.format);
      },
    };
    this.port = new Port(this.context, wire, kernel);
    this.device = new VirtualDevice(this.context, this.port);
  }

  map(address: number, bytes: Uint8Array): void {
    this.context.space.map(address, bytes);
  }

  /** Unmaps memory that the driver frees, and records a violation if the device still uses it. */
  free(address: number, size: number): void {
    for (const used of this.device.addresses()) {
      if (used < address || used >= address + size) continue;
      this.context.record('freed-while-live', `the device still uses ${hex(used)}`);
      break;
    }
    this.context.space.unmap(address, size);
  }

  inject(frame: Uint8Array): void {
    this.port.deliver(wireFrameOf(frame));
  }

  fault(fault: Fault): void {
    const apply = (): void => {
      if (!appliesAtOnce(fault)) {
        this.#pendingFaults.arm(fault);
        return this.context.faults.arm(fault);
      }
      this.#pendingFaults.strikeAtOnce(fault, obstacleInState(fault, this.device.state));
      this.#noteStrike(fault);
      this.#applyFault(fault.type);
    };
    if (triggerNames.every((name) => fault[name] === undefined)) return apply();
    this.#pendingFaults.wait(fault);
    // Triggers fire inside the device's loops. Defer an instant fault, which may reset the device.
    return this.context.triggers.add(
      fault,
      appliesAtOnce(fault) ? () => queueMicrotask(apply) : apply,
    );
  }

  stats(): ModelStats {
    const { transmitted, discarded, received } = this.port;
    return {
      transmitted,
      discarded,
      received,
      dropped: this.port.allDrops(),
      dmaBytes: this.context.space.size,
      ...(this.#struck && { struck: { ...this.#struck } }),
    };
  }

  snapshot(): DeviceSnapshot {
    const snapshot = snapshotOf(this.#now, this.device.state, this.port, this.context);
    const faults = this.#pendingFaults.statuses;
    return faults.length > 0 ? { ...snapshot, faults } : snapshot;
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#applyFault('remove');
    this.port.close();
    for (const subject of [this.violation$, this.warning$, this.activity$])
      queueMicrotask(() => subject.complete());
  }

  get #now(): number {
    return Math.round(1000 * (this.context.clock.now() - this.#createdAt)) / 1000;
  }

  /** Emits in a microtask, so that no subscriber can reset the device in the middle of a step. */
  #report(activity: DeviceActivity): void {
    if (!this.activity$.observed) return;
    const event = { at: this.#now, ...activity };
    queueMicrotask(() => this.activity$.next(event));
  }

  #noteStrike(fault: Fault): void {
    const struck = (this.#struck ??= {});
    struck[fault.type] = (struck[fault.type] ?? 0) + 1;
    this.onStrike?.(fault);
  }

  #applyFault(type: InstantFault['type']): void {
    const { device, port, context } = this;
    switch (type) {
      case 'request-reset':
        return device.requestReset();
      case 'silent-reset':
        return device.resetSilently();
      case 'link-down':
      case 'link-up':
        port.linkUp = type === 'link-up';
        if (port.linkUp) port.notifyRoom();
        port.resume();
        return port.signalStatus();
      case 'stall-wire':
      case 'resume-wire':
        port.stalled = type === 'stall-wire';
        return port.resume();
      case 'spurious-interrupts':
        for (let vector = 0; vector < context.spec.vectors; vector++)
          context.raiseInterrupt(vector);
        return undefined;
      case 'remove':
        device.removed = true;
        return device.powerCycle();
      case 'clear':
        return context.faults.clear();
    }
  }
}
