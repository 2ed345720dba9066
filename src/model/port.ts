import { Subject } from 'rxjs';
import type { Clock } from '../util/clock.js';
import { GvnicError, toError } from '../util/errors.js';
import { maxFrameLength, VLAN_TAG } from '../packet/ethernet.js';
import type { Layers } from '../packet/layers.js';
import { segmentCount } from '../packet/segment.js';
import { oncePerTurn, TimerGroup, type DeviceContext } from './device-context.js';
import type { Firmware } from './firmware.js';
import { FrameAllocator } from './frame-allocator.js';
import { quirkDelayMs } from './quirks.js';
import { emitFrameCopy, RxPath, type PortDrops } from './receiver.js';
import type { SimdKernel } from './simd/kernel.js';
import {
  MAX_BURST,
  WireOutcome,
  type Wire,
  type WireFactory,
  type WireFrame,
  type WirePort,
} from './wire.js';

/** After the wire ends, how often to check whether every frame has been reported to the driver. */
const END_POLL_MS = 1;
/** Frames accepted in bursts before the wire must wait for `onRoom`, so registers get a turn. */
const BURST_BUDGET = 512;

/** The device's MAC, which exchanges frames with the wire. The receive side is in receiver.ts. */
export class Port implements WirePort {
  readonly sent$ = new Subject<Uint8Array>();
  readonly received$: Subject<Uint8Array>;
  readonly outcome = new WireOutcome();
  transmitted = 0;
  /** Driver frames not sent: the link was down, they were over the MTU, or the wire lost them. */
  discarded = 0;
  /** An upper bound on received frames that resets discarded before the driver could see them. */
  lostInResets = 0;
  linkUp = true;
  stalled = false;
  lastSender = -1;
  firmware: Firmware | undefined;
  /** Called when RX may have room again, for code that offers frames without being the wire. */
  onRoom: (() => void) | undefined;
  /** Tells the wire, on the next turn, that a frame which was refused may fit now. */
  readonly notifyRoom: () => void;
  readonly flushSoon: () => void;

  readonly #context: DeviceContext;
  readonly #rxPath: RxPath;
  readonly #frames: FrameAllocator;
  readonly #maxFrame: number;
  readonly #wire: Wire;
  readonly #linkTimer: TimerGroup;
  /** Under `late-link`, true from a reset until shortly after the first RX queue is created. */
  #linkIsLate: boolean;
  readonly #usesDriverMtu: boolean;
  readonly #endTimer: TimerGroup;
  #budget = BURST_BUDGET;
  #closed = false;
  #held = false;
  /** Whether the driver has posted buffers since it last created an RX queue, ending its set-up. */
  #driverIsReady = false;

  constructor(context: DeviceContext, createWire: WireFactory, kernel: SimdKernel | undefined) {
    this.#context = context;
    this.#usesDriverMtu = !context.hasQuirk('ignores-announced-mtu');
    this.#linkTimer = new TimerGroup(context.clock);
    this.#endTimer = new TimerGroup(context.clock);
    this.#linkIsLate = context.hasQuirk('late-link');
    this.#rxPath = new RxPath(context, this);
    if (kernel) this.useKernel(kernel);
    this.#frames = new FrameAllocator(kernel?.memory);
    this.received$ = this.#rxPath.received$;
    this.#maxFrame = maxFrameLength(context.spec.mtu) + VLAN_TAG;
    this.flushSoon = oncePerTurn(context.clock, () => this.flush());
    this.notifyRoom = oncePerTurn(context.clock, () => {
      this.#budget = BURST_BUDGET;
      if (!this.#closed) this.#wire.onRoom?.();
      this.onRoom?.();
      this.flush();
    });
    this.#wire = createWire(this);
    this.#rxPath.onStored = this.#wire.onStored?.bind(this.#wire);
  }

  get hasLink(): boolean {
    return this.linkUp && !this.#linkIsLate;
  }

  get received(): number {
    return this.#rxPath.received;
  }

  /**
   * Frames go singly while a fault is armed or waiting, because a fault applies to one frame. They
   * also do if the wire has no `carryBurst`, because its `carry` may inject a fault at any frame.
   */
  get burstLimit(): number {
    const { faults, triggers } = this.#context;
    const goSingly = this.#wire.carryBurst === undefined || faults.armed || triggers.isWaiting;
    return goSingly ? 1 : MAX_BURST;
  }

  get clock(): Clock {
    return this.#context.clock;
  }

  get mtu(): number {
    return this.#usesDriverMtu && this.firmware ? this.firmware.mtu : this.#context.spec.mtu;
  }

  /** The drop counts of the port and of the wire, added together by reason. */
  allDrops(): PortDrops & Record<string, number> {
    const drops = Object.assign({} as Record<string, number>, this.#rxPath.dropped);
    for (const [reason, frames] of Object.entries(this.#wire.dropped?.() ?? {}))
      drops[reason] = (drops[reason] ?? 0) + frames;
    return drops;
  }

  useKernel(kernel: SimdKernel): void {
    this.#rxPath.useKernel(kernel);
  }

  hold(held: boolean): void {
    this.#held = held;
    if (!held) this.notifyRoom();
  }

  onRxDoorbell(): void {
    this.#driverIsReady = true;
    this.notifyRoom();
  }

  /** Raises the management interrupt, which tells the driver to read the status register. */
  signalStatus(): void {
    const resources = this.firmware?.resources;
    if (resources) this.#context.raiseInterrupt(resources.managementVector);
  }

  onRxQueueCreated(): void {
    this.#driverIsReady = false;
    if (!this.#linkIsLate) return;
    this.#linkTimer.clear();
    this.#linkTimer.after(quirkDelayMs['late-link'], () => {
      this.#linkIsLate = false;
      this.notifyRoom();
      this.signalStatus();
    });
  }

  discardFirmware(): void {
    if (this.#context.hasQuirk('reset-loses-completions')) {
      for (const queue of this.firmware?.resources?.rx ?? [])
        this.lostInResets += queue?.unpublished ?? 0;
    }
    this.firmware?.close();
    this.firmware = undefined;
    this.#linkTimer.clear();
    this.#linkIsLate = this.#context.hasQuirk('late-link');
  }

  /** Returns false if the wire cannot take the frame yet. */
  transmit(frame: WireFrame): boolean {
    if (this.stalled) return false;
    const taken = this.hasLink && frame.length <= this.#maxFrame ? this.#wire.carry(frame) : 'lost';
    if (!taken) return false;
    if (taken === 'lost') {
      this.discarded++;
      return true;
    }
    this.transmitted++;
    this.#context.triggers.packet();
    if (this.sent$.observed) emitFrameCopy(this.sent$, frame);
    return true;
  }

  /** Returns how many frames left or were discarded. Unless that is 0, the rest may be retried. */
  transmitBurst(frames: readonly WireFrame[], count: number): number {
    let fitting = 0;
    while (fitting < count && frames[fitting]!.length <= this.#maxFrame) fitting++;
    if (fitting < 2 || this.stalled || !this.hasLink) return this.transmit(frames[0]!) ? 1 : 0;
    const taken = this.#wire.carryBurst!(frames, fitting);
    if (!(taken >= 0 && taken <= fitting && Number.isInteger(taken))) {
      const why = `carryBurst must return how many of its ${fitting} frames it took, not ${taken}.`;
      this.fail(new Error(why));
      return 0;
    }
    this.transmitted += taken;
    if (this.sent$.observed)
      for (let index = 0; index < taken; index++) emitFrameCopy(this.sent$, frames[index]!);
    return taken;
  }

  /**
   * Whether the wire can take an unsegmented TSO frame whose segments have this length. It cannot
   * while a subscriber or a fault trigger needs to see each segment.
   */
  acceptsTso(segmentLength: number): boolean {
    return (
      this.#wire.carryTso !== undefined &&
      this.hasLink &&
      segmentLength <= this.#maxFrame &&
      !this.sent$.observed &&
      !this.#context.triggers.isWaiting
    );
  }

  /** Returns false if the wire cannot take the frame yet. */
  transmitTso(frame: WireFrame, layers: Layers, mss: number): boolean {
    const segments = segmentCount(frame, layers, mss);
    const taken = !this.stalled && this.#wire.carryTso!(frame, mss);
    if (taken === 'lost') this.discarded += segments;
    else if (taken) this.transmitted += segments;
    return Boolean(taken);
  }

  allocate(length: number): WireFrame {
    return this.#frames.allocate(length);
  }

  deliver(frame: WireFrame): void {
    this.#rxPath.deliver(frame);
  }

  deliverTso(frame: WireFrame, mss: number): void {
    this.#rxPath.deliverTso(frame, mss);
  }

  offer(frame: WireFrame): boolean {
    return this.#rxPath.offer(frame, false);
  }

  offerWhenReady(frame: WireFrame): boolean {
    return !this.#held && this.hasLink && this.#driverIsReady && this.#rxPath.offer(frame, true);
  }

  offerBurst(frames: readonly WireFrame[], start = 0, end = frames.length): number {
    if (!(start >= 0 && start <= end && end <= frames.length))
      throw new RangeError(`A burst of ${frames.length} frames has none from ${start} to ${end}.`);
    const last = Math.min(end, start + this.#budget);
    const taken = this.#rxPath.offerBurst(frames, start, last, false);
    this.#budget -= taken;
    if (this.#budget === 0) this.notifyRoom();
    return taken;
  }

  resume(): void {
    // The queue that is woken first gets the wire's room, so the queues take turns at that.
    const queues = this.firmware?.resources?.tx ?? [];
    for (let step = 1; step <= queues.length; step++)
      queues[(this.lastSender + step) % queues.length]?.wake();
  }

  /** Ends a batch of received frames, and reports them to the driver. */
  flush(): void {
    for (const queue of this.firmware?.resources?.rx ?? []) queue?.flush();
  }

  /** Resolves `wireEnded`, but only once the driver can see every frame: RSC holds some back. */
  end(): void {
    if (this.#closed) return;
    this.flush();
    if (this.firmware?.resources?.rx.some((queue) => queue?.unpublished))
      this.#endTimer.after(END_POLL_MS, () => this.end());
    else this.outcome.settle();
  }

  fail(cause: Error): void {
    if (this.#closed) return;
    this.flush();
    this.outcome.settle(
      cause instanceof GvnicError
        ? cause
        : new GvnicError('io', `The wire failed: ${toError(cause).message}`, { cause }),
    );
  }

  close(): void {
    this.#closed = true;
    this.#endTimer.clear();
    this.#wire.close?.();
    for (const subject of [this.sent$, this.received$]) queueMicrotask(() => subject.complete());
  }
}
