// From the wire to the RX queues. A burst goes through in stages: each frame is inspected, steered
// and given a buffer; then all are copied, so that their cache misses overlap; then all complete.
import { Subject } from 'rxjs';
import { memoryOf } from '../util/bytes.js';
import { copyBytes } from '../util/copy.js';
import { ETHERNET_HEADER } from '../net/packet/ethernet.js';
import { finishTso, MAX_TSO_FRAME, TsoCutter } from '../net/packet/tso.js';
import type { DeviceContext } from './device-context.js';
import type { Firmware } from './firmware.js';
import { Arrival, type RxEngine } from './queues/rx-engine.js';
import type { RxMetadata } from './rx-metadata.js';
import { show } from './show.js';
import { MAX_BURST, type WireFrame } from './wire.js';

/** Frames from the wire that never reached the driver, by reason. */
export class PortDrops {
  noBuffer = 0;
  noQueue = 0;
  linkDown = 0;
  tooLong = 0;
  tooShort = 0;
}

/** What a receiver needs of its port. */
export interface ReceiverHome {
  readonly firmware: Firmware | undefined;
  readonly hasLink: boolean;
  readonly mtu: number;
  /** Has the queues report what they have stored, on the next turn. */
  flushSoon(): void;
}

export class Receiver {
  readonly received$ = new Subject<Uint8Array>();
  readonly dropped = new PortDrops();
  received = 0;

  readonly #context: DeviceContext;
  readonly #home: ReceiverHome;
  /** The first `#staged` have a buffer, and are not in it yet. */
  readonly #arrivals = Array.from({ length: MAX_BURST }, () => new Arrival());
  #staged = 0;
  /** The queue that last had no room. */
  #fullQueue: RxEngine | undefined;
  readonly #single: WireFrame[] = [];
  readonly #cutter = new TsoCutter();
  #part: WireFrame | undefined;

  constructor(context: DeviceContext, home: ReceiverHome) {
    this.#context = context;
    this.#home = home;
  }

  /** Returns how many it took, from `start` on. Those that it dropped for good count as taken. */
  offerBurst(
    frames: readonly WireFrame[],
    start: number,
    end: number,
    waitsForQueue: boolean,
  ): number {
    const home = this.#home;
    this.#fullQueue = undefined;
    if (!home.hasLink) {
      this.dropped.linkDown += end - start;
      return end - start;
    }
    const { firmware, mtu } = home;
    const hasQueues = this.#hasQueues();
    const isWatched = this.#isWatched;
    const before = this.received;
    let index = start;
    for (; index < end; index++) {
      const frame = frames[index]!;
      if (frame.length < ETHERNET_HEADER) {
        this.dropped.tooShort++;
        continue;
      }
      if (!hasQueues) break;
      const arrival = this.#arrivals[this.#staged]!;
      arrival.metadata.inspect(frame);
      const queue = steer(firmware!, frame, arrival.metadata);
      if (queue === undefined) {
        if (waitsForQueue) break;
        this.dropped.noQueue++;
      } else if (frame.length - arrival.metadata.layers.l3 > mtu) {
        queue.oversizeDrops++;
        this.dropped.tooLong++;
      } else {
        if (!queue.reserve(frame, arrival)) {
          if (!this.#storeAtOnce(queue, frame, arrival.metadata)) break;
        } else if (++this.#staged === MAX_BURST) this.#storeStaged();
        this.received++;
        if (isWatched) this.#announce(frame);
      }
    }
    this.#storeStaged();
    if (this.received !== before) home.flushSoon();
    return index - start;
  }

  offer(frame: WireFrame, waitsForQueue: boolean): boolean {
    this.#single[0] = frame;
    return this.offerBurst(this.#single, 0, 1, waitsForQueue) === 1;
  }

  deliver(frame: WireFrame): void {
    if (this.offer(frame, false)) return;
    if (this.#fullQueue === undefined) this.dropped.noQueue++;
    else {
      this.dropped.noBuffer++;
      this.#fullQueue.noBufferDrops++;
    }
  }

  /** A queue with RSC takes it in as few packets as it may. What is left arrives a segment at a time. */
  deliverTso(frame: WireFrame, mss: number): void {
    const cutter = this.#cutter;
    if (!(mss >= 1) || frame.length > MAX_TSO_FRAME || !cutter.open(frame, mss)) {
      this.dropped.tooLong++;
      return;
    }
    const part = (this.#part ??= {
      memory: memoryOf(new Uint8Array(MAX_TSO_FRAME)),
      offset: 0,
      length: 0,
    });
    for (let next = this.#storeMerged(frame, mss, part); next < cutter.count; next++) {
      cutter.cut(next, 1, part);
      finishTso(part, cutter.layers);
      this.deliver(part);
    }
  }

  /** Somebody waits to see or count each frame. */
  get #isWatched(): boolean {
    return this.received$.observed || this.#context.triggers.isWaiting;
  }

  #announce(frame: WireFrame): void {
    this.#context.triggers.packet();
    if (this.received$.observed) show(this.received$, frame);
  }

  /** For a frame that needs more than one buffer and a completion. It must not overtake the others. */
  #storeAtOnce(queue: RxEngine, frame: WireFrame, metadata: RxMetadata): boolean {
    this.#storeStaged();
    if (queue.receive(frame, metadata, 1)) return true;
    this.#fullQueue = queue;
    return false;
  }

  #storeStaged(): void {
    const arrivals = this.#arrivals;
    const count = this.#staged;
    this.#staged = 0;
    for (let index = 0; index < count; index++) {
      const { buffer, frame } = arrivals[index]!;
      copyBytes(buffer.memory, buffer.offset, frame.memory, frame.offset, buffer.length);
    }
    for (let index = 0; index < count; index++) arrivals[index]!.queue.complete(arrivals[index]!);
  }

  /** Of the frame that the cutter has open. Returns how many segments went, from the first on. */
  #storeMerged(frame: WireFrame, mss: number, part: WireFrame): number {
    const cutter = this.#cutter;
    const { l3, payload } = cutter.layers;
    if (this.#isWatched || !this.#home.hasLink || !this.#hasQueues()) return 0;
    const { metadata } = this.#arrivals[0]!;
    const canMerge = metadata.inspectTso(frame, mss);
    const queue = steer(this.#home.firmware!, frame, metadata);
    if (!canMerge || queue === undefined || payload - l3 + mss > this.#home.mtu) return 0;

    let next = 0;
    for (;;) {
      const count = Math.min(cutter.count - next, Math.floor((queue.mergedRoom - payload) / mss));
      if (count < 2) return next;
      const packet = count === cutter.count ? frame : part;
      if (packet === part) cutter.cut(next, count, part);
      if (this.#context.spec.rscFillsChecksum) finishTso(packet, cutter.layers);
      // With room for it, only a violation stops the queue, and then nothing is of use to it.
      if (!queue.receive(packet, metadata, count)) return next;
      next += count;
      this.received += count;
      this.#home.flushSoon();
    }
  }

  #hasQueues(): boolean {
    const resources = this.#home.firmware?.resources;
    return resources !== undefined && resources.rxIds.length > 0 && this.#context.busMaster;
  }
}

function steer(
  { steering, resources }: Firmware,
  { memory, offset }: WireFrame,
  metadata: RxMetadata,
): RxEngine | undefined {
  const { layers } = metadata;
  const hash = (metadata.hash = steering.hash(memory.view, offset, layers));
  return resources!.rx[steering.queueFor(memory.bytes, offset, layers, hash, resources!.rxIds)];
}
