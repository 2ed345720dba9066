import { Subject } from 'rxjs';
import type { Clock } from '../util/clock.js';
import { GvnicError, toError } from '../util/errors.js';
import { Slab } from '../util/slab.js';
import { ETHERNET_HEADER, maxFrameLength, VLAN_TAG } from '../net/packet/ethernet.js';
import { RxMetadata } from './rx-metadata.js';
import { coalesced, Timers, type DeviceContext } from './device-context.js';
import type { Firmware } from './firmware.js';
import { quirkDelayMs } from './quirks.js';
import type { RxEngine } from './queues/rx-engine.js';
import type { Wire, WireFactory, WireFrame, WirePort } from './wire.js';
import { WireOutcome } from './wire-outcome.js';

/** How often a wire that has ended looks whether the device still has frames to report. */
const PUBLISH_LOOK_MS = 1;

/** Frames from the wire that never reached the driver, by reason. */
export class PortDrops {
  noBuffer = 0;
  noQueue = 0;
  linkDown = 0;
  tooLong = 0;
  tooShort = 0;
}

/** The device's MAC: where frames meet the wire, in both directions. */
export class Port implements WirePort {
  readonly sent$ = new Subject<Uint8Array>();
  readonly received$ = new Subject<Uint8Array>();
  readonly dropped = new PortDrops();
  readonly outcome = new WireOutcome();
  transmitted = 0;
  /** Frames from the driver that were discarded: the link was down, they were over the MTU, or the wire lost them. */
  discarded = 0;
  received = 0;
  /** At most this many of those were forgotten by a reset, before the driver was told of them. */
  lostInResets = 0;
  linkUp = true;
  stalled = false;
  firmware: Firmware | undefined;
  /** Tells the wire, on the next turn, that a frame which was refused may fit now. */
  readonly announceRoom: () => void;

  readonly #context: DeviceContext;
  readonly #metadata = new RxMetadata();
  readonly #flushSoon: () => void;
  readonly #wire: Wire;
  readonly #linkTimer: Timers;
  /** With `late-link`, from a reset until a while after the first RX queue is created. */
  #linkIsLate: boolean;
  readonly #heedsMtu: boolean;
  readonly #endTimer: Timers;
  #closed = false;
  #held = false;
  /** The driver has posted buffers since it last made a queue, so its set-up is over. */
  #driverIsReady = false;
  /** The queue that last had no room. */
  #fullQueue: RxEngine | undefined;

  constructor(context: DeviceContext, plug: WireFactory) {
    this.#context = context;
    this.#heedsMtu = !context.has('ignores-announced-mtu');
    this.#linkTimer = new Timers(context.clock);
    this.#endTimer = new Timers(context.clock);
    this.#linkIsLate = context.has('late-link');
    this.#flushSoon = coalesced(context.clock, () => this.flush());
    this.announceRoom = coalesced(context.clock, () => {
      if (!this.#closed) this.#wire.onRoom?.();
      this.flush();
    });
    this.#wire = plug(this);
  }

  get hasLink(): boolean {
    return this.linkUp && !this.#linkIsLate;
  }

  get clock(): Clock {
    return this.#context.clock;
  }

  get mtu(): number {
    return this.#heedsMtu && this.firmware ? this.firmware.mtu : this.#context.spec.mtu;
  }

  /** The port's own drops, and the wire's. */
  allDrops(): PortDrops & Record<string, number> {
    const drops = Object.assign({} as Record<string, number>, this.dropped);
    for (const [reason, frames] of Object.entries(this.#wire.dropped?.() ?? {}))
      drops[reason] = (drops[reason] ?? 0) + frames;
    return drops;
  }

  hold(held: boolean): void {
    this.#held = held;
    if (!held) this.announceRoom();
  }

  onRxDoorbell(): void {
    this.#driverIsReady = true;
    this.announceRoom();
  }

  /** The management interrupt. */
  signalStatus(): void {
    const resources = this.firmware?.resources;
    if (resources) this.#context.raise(resources.managementVector);
  }

  onRxQueue(): void {
    this.#driverIsReady = false;
    if (!this.#linkIsLate) return;
    this.#linkTimer.clear();
    this.#linkTimer.after(quirkDelayMs['late-link'], () => {
      this.#linkIsLate = false;
      this.announceRoom();
      this.signalStatus();
    });
  }

  unplugFirmware(): void {
    if (this.#context.has('reset-loses-completions')) {
      for (const queue of this.firmware?.resources?.rx ?? [])
        this.lostInResets += queue?.unpublished ?? 0;
    }
    this.firmware?.close();
    this.firmware = undefined;
    this.#linkTimer.clear();
    this.#linkIsLate = this.#context.has('late-link');
  }

  /** Returns false if the wire cannot take the frame yet. */
  transmit(frame: WireFrame): boolean {
    if (this.stalled) return false;
    if (!this.hasLink || frame.length > maxFrameLength(this.#context.spec.mtu) + VLAN_TAG) {
      this.discarded++;
      return true;
    }
    const taken = this.#wire.carry(frame);
    if (!taken) return false;
    if (taken === 'lost') {
      this.discarded++;
      return true;
    }
    this.transmitted++;
    this.#context.triggers.packet();
    if (this.sent$.observed) show(this.sent$, frame);
    return true;
  }

  deliver(frame: WireFrame): void {
    if (this.offer(frame)) return;
    if (this.#fullQueue === undefined) this.dropped.noQueue++;
    else {
      this.dropped.noBuffer++;
      this.#fullQueue.noBufferDrops++;
    }
  }

  offerWhenReady(frame: WireFrame): boolean {
    return !this.#held && this.hasLink && this.#driverIsReady && this.#offer(frame, true);
  }

  offer(frame: WireFrame): boolean {
    return this.#offer(frame, false);
  }

  #offer(frame: WireFrame, waitsForQueue: boolean): boolean {
    const { firmware } = this;
    this.#fullQueue = undefined;
    if (!this.hasLink) return this.#drop('linkDown');
    if (frame.length < ETHERNET_HEADER) return this.#drop('tooShort');
    const resources = firmware?.resources;
    if (!firmware || !resources?.rxIds.length || !this.#context.busMaster) return false;

    const metadata = this.#metadata;
    const { steering } = firmware;
    const { memory, offset } = frame;
    metadata.inspect(frame);
    metadata.hash = steering.hash(memory.bytes, offset, metadata.layers);
    const id = steering.queueFor(
      memory.bytes,
      offset,
      metadata.layers,
      metadata.hash,
      resources.rxIds,
    );
    const queue = resources.rx[id];
    if (queue === undefined) return !waitsForQueue && this.#drop('noQueue');
    if (frame.length - metadata.layers.l3 > this.mtu) {
      queue.oversizeDrops++;
      return this.#drop('tooLong');
    }
    if (!queue.receive(frame, metadata)) {
      this.#fullQueue = queue;
      return false;
    }
    this.received++;
    this.#context.triggers.packet();
    if (this.received$.observed) show(this.received$, frame);
    this.#flushSoon();
    return true;
  }

  resume(): void {
    for (const queue of this.firmware?.resources?.tx ?? []) queue?.wake();
  }

  /** Ends a batch of received frames, and reports them to the driver. */
  flush(): void {
    for (const queue of this.firmware?.resources?.rx ?? []) queue?.flush();
  }

  /** Not before the driver can see every frame: RSC holds some for a while. */
  end(): void {
    if (this.#closed) return;
    this.flush();
    if (this.firmware?.resources?.rx.some((queue) => queue?.unpublished))
      this.#endTimer.after(PUBLISH_LOOK_MS, () => this.end());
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

  #drop(reason: keyof PortDrops): true {
    this.dropped[reason]++;
    return true;
  }
}

const slab = new Slab();

function show(subject: Subject<Uint8Array>, { memory, offset, length }: WireFrame): void {
  const bytes = slab.copyRange(memory, offset, length);
  // Not from inside the queue's loop, where a subscriber could reset the device under it.
  queueMicrotask(() => subject.next(bytes));
}
