import { memoryOf } from '../../util/bytes.js';
import { TcpMerge } from '../../packet/merge.js';
import { finishFrame } from '../../packet/segment.js';
import { MAX_TSO_FRAME } from '../../packet/tso.js';
import { RxMetadata } from '../rx-metadata.js';
import { bytesOf, type WireFrame } from '../wire.js';

/** One flow's TCP segments that RSC is merging, with the metadata for the merged packet. */
export class Aggregate extends TcpMerge {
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
    finishFrame(bytesOf(this.frame));
    this.metadata.segmentLength = this.mss;
  }
}
