// The receive path, from the wire to the RX queues. A burst goes through in stages: all frames are
// inspected, then steered, given buffers, copied and completed. That way their cache misses
// overlap, and each loop is small enough for V8 to inline all that it calls.
import { Subject } from 'rxjs';
import { memoryOf } from '../util/bytes.js';
import { copyBytes } from '../util/copy.js';
import { Slab } from '../util/slab.js';
import { ETHERNET_HEADER } from '../packet/ethernet.js';
import { finishTso, MAX_TSO_FRAME, TsoSegmenter } from '../packet/tso.js';
import type { DeviceContext } from './device-context.js';
import type { Firmware } from './firmware.js';
import { RxBurstEntry, type RxEngine } from './queues/rx-engine.js';
import type { RxMetadata } from './rx-metadata.js';
import { MAX_BURST, type Wire, type WireFrame } from './wire.js';

const slab = new Slab();

/** Emits a copy of a frame in a microtask, so no subscriber can reset the device in mid-loop. */
export function emitFrameCopy(subject: Subject<Uint8Array>, frame: WireFrame): void {
  const bytes = slab.copyRange(frame.memory, frame.offset, frame.length);
  queueMicrotask(() => subject.next(bytes));
}

/** Frames from the wire that never reached the driver, by reason. */
export class PortDrops {
  noBuffer = 0;
  noQueue = 0;
  linkDown = 0;
  tooLong = 0;
  tooShort = 0;
}

/** The part of `Port` that the receive path uses. */
export interface RxPathPort {
  readonly firmware: Firmware | undefined;
  readonly hasLink: boolean;
  readonly mtu: number;
  /** Makes the RX queues report their stored frames to the driver on the next turn. */
  flushSoon(): void;
}

export class RxPath {
  readonly received$ = new Subject<Uint8Array>();
  readonly dropped = new PortDrops();
  received = 0;
  onStored: Wire['onStored'];

  readonly #context: DeviceContext;
  readonly #port: RxPathPort;
  readonly #arrivals = Array.from({ length: MAX_BURST }, () => new RxBurstEntry());
  /** The queue that had no room for a frame in the latest offer, if any. */
  #fullQueue: RxEngine | undefined;
  readonly #oneFrameBurst: WireFrame[] = [];
  readonly #segmenter = new TsoSegmenter();
  #segmentBuffer: WireFrame | undefined;

  constructor(context: DeviceContext, port: RxPathPort) {
    this.#context = context;
    this.#port = port;
  }

  /** Returns how many frames were taken, from `start` on. Dropped frames count as taken. */
  offerBurst(
    frames: readonly WireFrame[],
    start: number,
    end: number,
    waitsForQueue: boolean,
  ): number {
    const port = this.#port;
    this.#fullQueue = undefined;
    if (!port.hasLink) {
      this.dropped.linkDown += end - start;
      return end - start;
    }
    const before = this.received;
    let next = start;
    while (next < end) {
      const count = Math.min(end - next, MAX_BURST);
      this.#inspect(frames, next, count);
      this.#steer(count);
      const taken = this.#store(count, waitsForQueue);
      next += taken;
      if (taken < count) break;
    }
    if (this.received !== before) port.flushSoon();
    return next - start;
  }

  offer(frame: WireFrame, waitsForQueue: boolean): boolean {
    this.#oneFrameBurst[0] = frame;
    return this.offerBurst(this.#oneFrameBurst, 0, 1, waitsForQueue) === 1;
  }

  deliver(frame: WireFrame): void {
    if (this.offer(frame, false)) return;
    if (this.#fullQueue === undefined) this.dropped.noQueue++;
    else {
      this.dropped.noBuffer++;
      this.#fullQueue.noBufferDrops++;
    }
  }

  /**
   * Delivers a TSO frame. An RSC queue takes it in as few packets as possible, and any segments
   * left over are delivered one at a time.
   */
  deliverTso(frame: WireFrame, mss: number): void {
    const segmenter = this.#segmenter;
    if (!(mss >= 1) || frame.length > MAX_TSO_FRAME || !segmenter.open(frame, mss))
      return void this.#drop('tooLong');
    const part = (this.#segmentBuffer ??= {
      memory: memoryOf(new Uint8Array(MAX_TSO_FRAME)),
      offset: 0,
      length: 0,
    });
    for (let next = this.#storeMerged(frame, mss, part); next < segmenter.count; next++) {
      segmenter.cut(next, 1, part);
      finishTso(part, segmenter.layers);
      this.deliver(part);
    }
  }

  /** Whether a subscriber, a fault trigger or the wire needs to see each frame. */
  get #isWatched(): boolean {
    return (
      this.received$.observed || this.#context.triggers.isWaiting || this.onStored !== undefined
    );
  }

  #notifyWatchers(frame: WireFrame, queue: RxEngine): void {
    this.onStored?.(frame, queue.setup.id);
    this.#context.triggers.packet();
    if (this.received$.observed) emitFrameCopy(this.received$, frame);
  }

  #inspect(frames: readonly WireFrame[], start: number, count: number): void {
    for (let index = 0; index < count; index++) {
      const arrival = this.#arrivals[index]!;
      arrival.metadata.inspect((arrival.frame = frames[start + index]!));
    }
  }

  #steer(count: number): void {
    const firmware = this.#hasQueues() ? this.#port.firmware : undefined;
    for (let index = 0; index < count; index++) {
      const arrival = this.#arrivals[index]!;
      arrival.queue = firmware && steer(firmware, arrival.frame, arrival.metadata);
    }
  }

  /** Stores the steered frames in their queues, and returns how many were stored or dropped. */
  #store(count: number, waitsForQueue: boolean): number {
    let next = 0;
    while (next < count) {
      const end = this.#reserve(next, count);
      this.#copy(next, end);
      this.#complete(next, end);
      if (end === count || !this.#storeSlowPath(this.#arrivals[end]!, waitsForQueue)) return end;
      next = end + 1;
    }
    return count;
  }

  /** Reserves one RX buffer per frame. Returns the index of the first that needs the slow path. */
  #reserve(start: number, end: number): number {
    const { mtu } = this.#port;
    const isWatched = this.#isWatched;
    let index = start;
    for (; index < end; index++) {
      const arrival = this.#arrivals[index]!;
      const { frame, queue, metadata } = arrival;
      const fits = frame.length >= ETHERNET_HEADER && frame.length - metadata.layers.l3 <= mtu;
      if (!fits || queue === undefined || !queue.reserve(arrival)) break;
      if (isWatched) this.#notifyWatchers(frame, queue);
    }
    this.received += index - start;
    return index;
  }

  #copy(start: number, end: number): void {
    for (let index = start; index < end; index++) {
      const { buffer, frame } = this.#arrivals[index]!;
      copyBytes(buffer.memory, buffer.offset, frame.memory, frame.offset, buffer.length);
    }
  }

  #complete(start: number, end: number): void {
    for (let index = start; index < end; index++) {
      const arrival = this.#arrivals[index]!;
      arrival.queue!.complete(arrival);
    }
  }

  /** Stores or drops one frame that the fast path refused. Returns false if the frame must wait. */
  #storeSlowPath({ frame, queue, metadata }: RxBurstEntry, waitsForQueue: boolean): boolean {
    if (frame.length < ETHERNET_HEADER) return this.#drop('tooShort');
    if (queue === undefined) return this.#hasQueues() && !waitsForQueue && this.#drop('noQueue');
    if (frame.length - metadata.layers.l3 > this.#port.mtu) {
      queue.oversizeDrops++;
      return this.#drop('tooLong');
    }
    if (!queue.receive(frame, metadata, 1)) {
      this.#fullQueue = queue;
      return false;
    }
    this.received++;
    this.#notifyWatchers(frame, queue);
    return true;
  }

  #drop(reason: keyof PortDrops): true {
    this.dropped[reason]++;
    return true;
  }

  /** Stores the segmenter's open frame as RSC packets. Returns how many leading segments went in. */
  #storeMerged(frame: WireFrame, mss: number, part: WireFrame): number {
    const segmenter = this.#segmenter;
    const { l3, payload } = segmenter.layers;
    if (this.#isWatched || !this.#port.hasLink || !this.#hasQueues()) return 0;
    const { metadata } = this.#arrivals[0]!;
    const canMerge = metadata.inspectTso(frame, mss);
    const queue = steer(this.#port.firmware!, frame, metadata);
    if (!canMerge || queue === undefined || payload - l3 + mss > this.#port.mtu) return 0;

    let next = 0;
    for (;;) {
      const count = Math.min(
        segmenter.count - next,
        Math.floor((queue.maxRscLength - payload) / mss),
      );
      if (count < 2) return next;
      const packet = count === segmenter.count ? frame : part;
      if (packet === part) segmenter.cut(next, count, part);
      if (this.#context.spec.rscFillsChecksum) finishTso(packet, segmenter.layers);
      // The room was checked above, so a failure here means that a violation has stopped the queue.
      if (!queue.receive(packet, metadata, count)) return next;
      next += count;
      this.received += count;
      this.#port.flushSoon();
    }
  }

  #hasQueues(): boolean {
    const resources = this.#port.firmware?.resources;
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
