// Receive segment coalescing (RSC): merges the TCP segments of each flow on one RX queue.
import { canMerge, hasPshFlag, TcpMerge } from '../../packet/merge.js';
import { fillLengthsAndChecksums } from '../../packet/segment.js';
import { MAX_TSO_FRAME } from '../../packet/tso.js';
import { dqo } from '../../protocol/dqo.js';
import { memoryOf } from '../../util/bytes.js';
import { RxMetadata } from '../rx-metadata.js';
import { frameBytes, type WireFrame } from '../wire.js';

const MAX_FLOWS = 32;

/** One flow's TCP segments that RSC is merging, with the metadata for the merged packet. */
class RscContext extends TcpMerge {
  readonly metadata = new RxMetadata();
  startedAt = 0;

  constructor() {
    super({ memory: memoryOf(new Uint8Array(MAX_TSO_FRAME)), offset: 0, length: 0 });
  }

  open(frame: WireFrame, { hash }: RxMetadata, now: number): void {
    this.start(frame);
    this.metadata.inspect(this.frame);
    this.metadata.hash = hash;
    this.startedAt = now;
  }

  /** Makes `frame` and `metadata` describe the merged packet. */
  finish(): void {
    if (this.segments === 1) return;
    fillLengthsAndChecksums(frameBytes(this.frame));
    this.metadata.segmentLength = this.mss;
  }
}

/** The operations that a coalescer needs from its RX queue. */
export interface CoalescerQueue {
  readonly bufferSize: number;
  postedBuffers(): number;
  now(): number;
  write(frame: WireFrame, metadata: RxMetadata): void;
}

/** Merges TCP segments. It holds a segment only if the queue has buffers for everything held. */
export class Coalescer {
  /** The number of frames being held, merged or not. */
  frames = 0;
  lastArrival = 0;

  readonly #queue: CoalescerQueue;
  /** The open contexts, oldest first. */
  readonly #open = new Set<RscContext>();
  readonly #freeContexts: RscContext[] = [];

  constructor(queue: CoalescerQueue) {
    this.#queue = queue;
  }

  /** The length of the longest merged packet that the free buffers could take now. */
  get room(): number {
    return Math.min(this.#unclaimedBuffers(), dqo.maxRscBuffers) * this.#queue.bufferSize;
  }

  /** Holds the frame, or writes it after its flow's held segments. Returns false if out of room. */
  take(frame: WireFrame, metadata: RxMetadata): boolean {
    const queue = this.#queue;
    const mergeable =
      metadata.verified && metadata.segmentLength === 0 && canMerge(frame, metadata.layers);
    if (mergeable) this.lastArrival = queue.now();
    for (const context of this.#open) {
      if (!context.mayBeSameFlow(frame, metadata.layers)) continue;
      if (mergeable && this.#merge(context, frame, metadata)) return true;
      this.#flush(context);
    }
    if (this.#buffersFor(frame) > this.#unclaimedBuffers()) return false;
    if (mergeable && !hasPshFlag(frame, metadata.layers)) this.#start(frame, metadata);
    else queue.write(frame, metadata);
    return true;
  }

  /** Writes out every merged packet that was started at or before the time `startedBy`. */
  release(startedBy = Infinity): void {
    for (const context of this.#open) if (context.startedAt <= startedBy) this.#flush(context);
  }

  #start(frame: WireFrame, metadata: RxMetadata): void {
    if (this.#open.size === MAX_FLOWS) this.#flush(this.#open.values().next().value!);
    const context = this.#freeContexts.pop() ?? new RscContext();
    context.open(frame, metadata, this.lastArrival);
    this.#open.add(context);
    this.frames++;
  }

  #merge(context: RscContext, frame: WireFrame, { layers }: RxMetadata): boolean {
    const buffers = this.#buffersFor(context.frame) + this.#unclaimedBuffers();
    const room = Math.min(buffers, dqo.maxRscBuffers) * this.#queue.bufferSize;
    if (!context.append(frame, layers, room)) return false;
    this.frames++;
    if (context.sealed) this.#flush(context);
    return true;
  }

  #flush(context: RscContext): void {
    this.frames -= context.segments;
    this.#open.delete(context);
    this.#freeContexts.push(context);
    context.finish();
    this.#queue.write(context.frame, context.metadata);
  }

  #buffersFor({ length }: WireFrame): number {
    return Math.ceil(length / this.#queue.bufferSize);
  }

  #unclaimedBuffers(): number {
    let count = this.#queue.postedBuffers();
    for (const { frame } of this.#open) count -= this.#buffersFor(frame);
    return count;
  }
}
