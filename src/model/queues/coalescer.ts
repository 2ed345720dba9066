// Receive segment coalescing (RSC): merges the TCP segments of each flow on one RX queue.
import { ipProtocol } from '../../packet/layers.js';
import { canMerge, isPushed } from '../../packet/merge.js';
import { dqo } from '../../protocol/dqo.js';
import type { RxMetadata } from '../rx-metadata.js';
import type { WireFrame } from '../wire.js';
import { Aggregate } from './aggregate.js';

const MAX_FLOWS = 32;

/** The operations that a coalescer needs from its RX queue. */
export interface CoalescerHome {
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

  readonly #home: CoalescerHome;
  /** The open contexts, oldest first, each with the number of frames in it. */
  readonly #open = new Map<Aggregate, number>();
  readonly #spare: Aggregate[] = [];

  constructor(home: CoalescerHome) {
    this.#home = home;
  }

  /** The length of the longest merged packet that the free buffers could take now. */
  get room(): number {
    return Math.min(this.#unclaimedBuffers(), dqo.maxRscBuffers) * this.#home.bufferSize;
  }

  /** Whether a frame can bypass RSC: no segments are held, and the frame has no TCP payload. */
  ignores({ layers }: RxMetadata): boolean {
    return (
      this.frames === 0 && (layers.protocol !== ipProtocol.tcp || layers.ipEnd === layers.payload)
    );
  }

  /** Holds the frame, or writes it after its flow's held segments. Returns false if out of room. */
  take(frame: WireFrame, metadata: RxMetadata): boolean {
    const home = this.#home;
    const mergeable =
      metadata.verified && metadata.segmentLength === 0 && canMerge(frame, metadata.layers);
    if (mergeable) this.lastArrival = home.now();
    for (const aggregate of this.#open.keys()) {
      if (!aggregate.isFlowOf(frame, metadata.layers)) continue;
      if (mergeable && this.#merge(aggregate, frame, metadata)) return true;
      this.#release(aggregate);
    }
    if (this.#buffersFor(frame) > this.#unclaimedBuffers()) return false;
    if (mergeable && !isPushed(frame, metadata.layers)) this.#start(frame, metadata);
    else home.write(frame, metadata);
    return true;
  }

  /** Writes out every merged packet that was started at or before the time `startedBy`. */
  release(startedBy = Infinity): void {
    for (const aggregate of this.#open.keys())
      if (aggregate.startedAt <= startedBy) this.#release(aggregate);
  }

  #start(frame: WireFrame, metadata: RxMetadata): void {
    if (this.#open.size === MAX_FLOWS) this.#release(this.#open.keys().next().value!);
    const aggregate = this.#spare.pop() ?? new Aggregate();
    aggregate.open(frame, metadata, this.lastArrival);
    this.#open.set(aggregate, 1);
    this.frames++;
  }

  #merge(aggregate: Aggregate, frame: WireFrame, { layers }: RxMetadata): boolean {
    const buffers = this.#buffersFor(aggregate.frame) + this.#unclaimedBuffers();
    const room = Math.min(buffers, dqo.maxRscBuffers) * this.#home.bufferSize;
    if (!aggregate.append(frame, layers, room)) return false;
    this.#open.set(aggregate, this.#open.get(aggregate)! + 1);
    this.frames++;
    if (aggregate.sealed) this.#release(aggregate);
    return true;
  }

  #release(aggregate: Aggregate): void {
    this.frames -= this.#open.get(aggregate)!;
    this.#open.delete(aggregate);
    this.#spare.push(aggregate);
    aggregate.finish();
    this.#home.write(aggregate.frame, aggregate.metadata);
  }

  #buffersFor({ length }: WireFrame): number {
    return Math.ceil(length / this.#home.bufferSize);
  }

  #unclaimedBuffers(): number {
    let count = this.#home.postedBuffers();
    for (const { frame } of this.#open.keys()) count -= this.#buffersFor(frame);
    return count;
  }
}
