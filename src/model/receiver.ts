// The receive path, from the wire to the RX queues. A burst goes through in stages: all frames are
// parsed and steered, then given buffers, copied and completed. That way their cache misses overlap,
// and the SIMD kernel is called twice for a burst. rx-burst.ts does the work on the frames' bytes.
import { Subject } from 'rxjs';
import { memoryOf } from '../util/bytes.js';
import { Slab } from '../util/slab.js';
import { ETHERNET_HEADER } from '../packet/ethernet.js';
import { finishTso, MAX_TSO_FRAME, TsoSegmenter } from '../packet/tso.js';
import type { DeviceContext } from './device-context.js';
import type { Firmware } from './firmware.js';
import type { RxEngine } from './queues/rx-engine.js';
import { RxBatches } from './rx-batches.js';
import { RxBurst } from './rx-burst.js';
import { RxMetadata } from './rx-metadata.js';
import { threadKernel, type SimdKernel } from './simd/kernel.js';
import { MAX_BURST, type Wire, type WireFrame } from './wire.js';

const slab = new Slab();

/** Emits a copy of a frame in a microtask, so no subscriber can reset the device in mid-loop. */
export function emitFrameCopy(subject: Subject<Uint8Array>, frame: WireFrame): void {
  const bytes = slab.copyRange(frame.memory, frame.offset, frame.length);
  queueMicrotask(() => subject.next(bytes));
}

/** Frames from the wire that never reached the driver, by reason. */
export class PortDrops {
  /** Frames whose RX queue had no buffer posted. */
  noBuffer = 0;
  /** Frames that arrived when there was no RX queue to take them. */
  noQueue = 0;
  /** Frames that arrived while the link was down. */
  linkDown = 0;
  /** Frames over the MTU, and TSO frames that could not be segmented. */
  tooLong = 0;
  /** Frames shorter than an Ethernet header. */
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
  #burst: RxBurst | undefined;
  readonly #batches: RxBatches;
  /** The metadata of a frame that is stored alone. */
  readonly #metadata = new RxMetadata();
  /** The queue that had no room for a frame in the latest offer, if any. */
  #fullQueue: RxEngine | undefined;
  readonly #oneFrameBurst: WireFrame[] = [];
  readonly #segmenter = new TsoSegmenter();
  #segmentBuffer: WireFrame | undefined;

  constructor(context: DeviceContext, port: RxPathPort) {
    this.#context = context;
    this.#port = port;
    this.#batches = new RxBatches(context.spec.queues);
  }

  /** Replaces the thread's kernel with one that can reach the DMA memory. */
  useKernel(kernel: SimdKernel): void {
    this.#burst = new RxBurst(kernel);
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
      const count = this.#mayActAtEachFrame() ? 1 : Math.min(end - next, MAX_BURST);
      const taken = this.#store(frames, next, count, waitsForQueue);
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

  /** Whether a fault trigger or the wire must hear of each frame before the next is stored. */
  #mayActAtEachFrame(): boolean {
    return this.#context.triggers.isWaiting || this.onStored !== undefined;
  }

  /** Stores up to `MAX_BURST` frames in their queues. Returns how many were stored or dropped. */
  #store(
    frames: readonly WireFrame[],
    first: number,
    count: number,
    waitsForQueue: boolean,
  ): number {
    const firmware = this.#firmwareWithQueues();
    // The stages cost more than they save for one frame, and a fault applies to one at a time.
    const isStaged = firmware !== undefined && count > 1 && !this.#context.faults.armed;
    const burst = isStaged ? (this.#burst ??= new RxBurst(threadKernel())) : undefined;
    burst?.parse(frames, first, count, firmware!.steering, firmware!.resources!.rxIds);
    let next = 0;
    while (next < count) {
      const end = burst ? this.#storeSimple(burst, next, firmware!.resources!.rx) : next;
      if (end > next) next = end;
      else if (this.#storeAlone(frames[first + next]!, waitsForQueue)) next++;
      else break;
    }
    return next;
  }

  /** Stores the simple frames from `start` on. Returns the index of the first that it did not. */
  #storeSimple(burst: RxBurst, start: number, queues: readonly (RxEngine | undefined)[]): number {
    const end = this.#batches.store(burst, start, queues, this.#port.mtu);
    this.received += end - start;
    if (this.received$.observed)
      for (let index = start; index < end; index++)
        emitFrameCopy(this.received$, burst.frame(index));
    return end;
  }

  /** Stores or drops a frame of any kind. Returns false if the frame must wait. */
  #storeAlone(frame: WireFrame, waitsForQueue: boolean): boolean {
    if (frame.length < ETHERNET_HEADER) return this.#drop('tooShort');
    const firmware = this.#firmwareWithQueues();
    if (firmware === undefined) return false;
    const metadata = this.#metadata;
    metadata.inspect(frame);
    const queue = steer(firmware, frame, metadata);
    if (queue === undefined) return !waitsForQueue && this.#drop('noQueue');
    if (frame.length - metadata.layers.l3 > this.#port.mtu) {
      queue.oversizeDrops++;
      return this.#drop('tooLong');
    }
    if (!queue.receive(frame, metadata, 1)) {
      this.#fullQueue = queue;
      return false;
    }
    this.received++;
    this.onStored?.(frame, queue.setup.id);
    this.#context.triggers.packet();
    if (this.received$.observed) emitFrameCopy(this.received$, frame);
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
    const firmware = this.#firmwareWithQueues();
    const isWatched = this.received$.observed || this.#mayActAtEachFrame();
    if (isWatched || !this.#port.hasLink || firmware === undefined) return 0;
    const metadata = this.#metadata;
    const canMerge = metadata.inspectTso(frame, mss);
    const queue = steer(firmware, frame, metadata);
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

  /** Returns the firmware, if it has RX queues and may write to them. */
  #firmwareWithQueues(): Firmware | undefined {
    const { firmware } = this.#port;
    const hasQueues = firmware?.resources !== undefined && firmware.resources.rxIds.length > 0;
    return hasQueues && this.#context.busMaster ? firmware : undefined;
  }
}

function steer(
  { steering, resources }: Firmware,
  frame: WireFrame,
  metadata: RxMetadata,
): RxEngine | undefined {
  return resources!.rx[steering.steer(frame, metadata, resources!.rxIds)];
}
