// Receive segment coalescing. The real rules are not known; these are those of ordinary LRO.
import { memoryOf, viewOf } from '../../util/bytes.js';
import { IPV4_CHECKSUM, TCP_CHECKSUM } from '../../net/packet/checksum.js';
import { ipProtocol, IPV4_HEADER, IPV6_HEADER } from '../../net/packet/layers.js';
import {
  finishFrame,
  IPV4_ID,
  TCP_FLAGS,
  TCP_SEQUENCE,
  tcpFlag,
} from '../../net/packet/segment.js';
import { RxMetadata } from '../rx-metadata.js';
import { bytesOf, type WireFrame } from '../wire.js';

const MAX_FRAME = 0xffff;

export function canCoalesce(
  { memory, offset }: WireFrame,
  { layers, verified }: RxMetadata,
): boolean {
  if (!verified || !layers.carries(ipProtocol.tcp) || layers.ipEnd === layers.payload) return false;
  const plainIp = layers.l4 - layers.l3 === (layers.ipVersion === 4 ? IPV4_HEADER : IPV6_HEADER);
  return plainIp && (memory.bytes[offset + layers.l4 + TCP_FLAGS]! & ~tcpFlag.psh) === tcpFlag.ack;
}

/** Consecutive segments of one flow, being merged. One flow at a time keeps the queue in order. */
export class Coalescer {
  readonly frame: WireFrame = { memory: memoryOf(new Uint8Array(MAX_FRAME)), offset: 0, length: 0 };
  readonly metadata = new RxMetadata();
  segments = 0;
  #segmentLength = 0;
  #nextSequence = 0;
  #sealed = false;

  start(frame: WireFrame, { hash }: RxMetadata): void {
    const { memory } = this.frame;
    memory.bytes.set(bytesOf(frame));
    this.frame.length = frame.length;
    this.metadata.inspect(this.frame);
    this.metadata.hash = hash;
    const { l4, payload, ipEnd } = this.metadata.layers;
    this.segments = 1;
    this.#segmentLength = ipEnd - payload;
    this.#nextSequence = (memory.view.getUint32(l4 + TCP_SEQUENCE) + this.#segmentLength) >>> 0;
    this.#sealed = ipEnd !== frame.length || (memory.bytes[l4 + TCP_FLAGS]! & tcpFlag.psh) !== 0;
  }

  /** Appends the frame's payload if it follows on, and the whole stays within `maxLength`. */
  merge(frame: WireFrame, { layers }: RxMetadata, maxLength: number): boolean {
    const { l4, payload, ipEnd } = layers;
    const length = ipEnd - payload;
    const bytes = bytesOf(frame);
    const fits =
      length <= this.#segmentLength && this.frame.length + length <= Math.min(maxLength, MAX_FRAME);
    if (this.#sealed || !fits || payload !== this.metadata.layers.payload) return false;
    if (
      viewOf(bytes).getUint32(l4 + TCP_SEQUENCE) !== this.#nextSequence ||
      !this.#sameHeaders(bytes)
    )
      return false;

    const own = this.frame.memory.bytes;
    const push = bytes[l4 + TCP_FLAGS]! & tcpFlag.psh;
    own.set(bytes.subarray(payload, ipEnd), this.frame.length);
    own[l4 + TCP_FLAGS]! |= push;
    this.frame.length += length;
    this.segments++;
    this.#nextSequence = (this.#nextSequence + length) >>> 0;
    this.#sealed = push !== 0 || length < this.#segmentLength;
    return true;
  }

  /** Makes `frame` and `metadata` describe the merged packet, and frees this for the next. */
  finish(): void {
    if (this.segments > 1) {
      finishFrame(bytesOf(this.frame));
      this.metadata.segmentLength = this.#segmentLength;
    }
    this.segments = 0;
  }

  #sameHeaders(bytes: Uint8Array): boolean {
    const { l3, l4, payload, ipVersion } = this.metadata.layers;
    const own = this.frame.memory.bytes;
    const masked = new Uint8Array(bytes.subarray(0, payload));
    const ignore = (at: number, length: number): void =>
      masked.set(own.subarray(at, at + length), at);
    if (ipVersion === 4) {
      ignore(l3 + IPV4_ID - 2, 4);
      ignore(l3 + IPV4_CHECKSUM, 2);
    } else {
      ignore(l3 + 4, 2);
    }
    ignore(l4 + TCP_SEQUENCE, 4);
    ignore(l4 + TCP_FLAGS, 1);
    ignore(l4 + TCP_CHECKSUM, 2);
    return masked.every((byte, at) => byte === own[at]);
  }
}
