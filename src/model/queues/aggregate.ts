// Which TCP segments may become one packet. The rules are those of Linux's GRO, which its selftest
// gro.c holds hardware to: merging must be undone exactly by segmenting.
import { memoryOf, viewOf } from '../../util/bytes.js';
import { IPV4_CHECKSUM, TCP_CHECKSUM } from '../../net/packet/checksum.js';
import { ipProtocol, IPV4_HEADER, readUint16, type Layers } from '../../net/packet/layers.js';
import {
  finishFrame,
  IPV4_ID,
  TCP_FLAGS,
  TCP_SEQUENCE,
  tcpFlag,
} from '../../net/packet/segment.js';
import { RxMetadata } from '../rx-metadata.js';
import { bytesOf, type WireFrame } from '../wire.js';

const MAX_IP_PACKET = 0xffff;
/** An Ethernet header with two VLAN tags. */
const MAX_L3 = 22;
const IPV4_LENGTH = 2;
const IPV6_LENGTH = 4;
const PORTS = 4;
const NEVER_MERGED = tcpFlag.fin | tcpFlag.syn | tcpFlag.rst | tcpFlag.urg;

export function canMerge({ memory, offset }: WireFrame, { layers, verified }: RxMetadata): boolean {
  if (!verified || !layers.carries(ipProtocol.tcp) || layers.ipEnd === layers.payload) return false;
  const hasIpOptions = layers.ipVersion === 4 && layers.l4 - layers.l3 > IPV4_HEADER;
  return !hasIpOptions && (memory.bytes[offset + layers.l4 + TCP_FLAGS]! & NEVER_MERGED) === 0;
}

export function isPushed({ memory, offset }: WireFrame, { l4 }: Layers): boolean {
  return (memory.bytes[offset + l4 + TCP_FLAGS]! & tcpFlag.psh) !== 0;
}

/** Consecutive segments of one flow. */
export class Aggregate {
  readonly frame: WireFrame = {
    memory: memoryOf(new Uint8Array(MAX_L3 + MAX_IP_PACKET)),
    offset: 0,
    length: 0,
  };
  readonly metadata = new RxMetadata();
  /** A push or a short segment has ended it. */
  sealed = false;
  startedAt = 0;
  #segments = 0;
  #segmentLength = 0;
  /** Where the payload ends. A lone segment keeps its padding, beyond this. */
  #end = 0;
  /** IPv4 ids rise by one or stay the same, whichever the first two segments do. */
  #idStep = 0;

  start(frame: WireFrame, { hash }: RxMetadata, now: number): void {
    this.frame.memory.bytes.set(bytesOf(frame));
    this.frame.length = frame.length;
    this.metadata.inspect(this.frame);
    this.metadata.hash = hash;
    const { payload, ipEnd } = this.metadata.layers;
    [this.#segments, this.#segmentLength, this.#end] = [1, ipEnd - payload, ipEnd];
    [this.sealed, this.startedAt] = [false, now];
  }

  /** Whether a frame must not overtake this one. A fragment shows no ports, so it might be any flow's. */
  isFlowOf({ memory: { bytes }, offset }: WireFrame, layers: Layers): boolean {
    const own = this.metadata.layers;
    const agree = (at: number, ownAt: number, length: number): boolean => {
      for (let byte = 0; byte < length; byte++)
        if (bytes[offset + at + byte] !== this.frame.memory.bytes[ownAt + byte]) return false;
      return true;
    };
    return (
      layers.ipVersion === own.ipVersion &&
      layers.protocol === ipProtocol.tcp &&
      (layers.l4 === 0 || agree(layers.l4, own.l4, PORTS)) &&
      agree(layers.addresses, own.addresses, 2 * own.addressLength)
    );
  }

  /** Appends the frame's payload if it follows on, and the whole stays within `maxLength`. */
  merge(frame: WireFrame, layers: Layers, maxLength: number): boolean {
    const { l3, l4, payload, ipEnd, ipVersion } = layers;
    const length = ipEnd - payload;
    const fits = this.#end + length <= Math.min(maxLength, l3 + MAX_IP_PACKET);
    if (!fits || length > this.#segmentLength || payload !== this.metadata.layers.payload)
      return false;
    const bytes = bytesOf(frame);
    const own = this.frame.memory;
    const sequence = (own.view.getUint32(l4 + TCP_SEQUENCE) + this.#end - payload) >>> 0;
    if (viewOf(bytes).getUint32(l4 + TCP_SEQUENCE) !== sequence || !this.#sameHeaders(bytes))
      return false;
    if (ipVersion === 4 && !this.#idFollows(readUint16(bytes, l3 + IPV4_ID))) return false;

    own.bytes.set(bytes.subarray(payload, ipEnd), this.#end);
    own.bytes[l4 + TCP_FLAGS] = bytes[l4 + TCP_FLAGS]!;
    this.frame.length = this.#end += length;
    this.#segments++;
    this.sealed = isPushed(frame, layers) || length < this.#segmentLength;
    return true;
  }

  /** Makes `frame` and `metadata` describe the merged packet. */
  finish(): void {
    if (this.#segments === 1) return;
    finishFrame(bytesOf(this.frame));
    this.metadata.segmentLength = this.#segmentLength;
  }

  #idFollows(id: number): boolean {
    const first = readUint16(this.frame.memory.bytes, this.metadata.layers.l3 + IPV4_ID);
    const risen = (id - first) & 0xffff;
    if (this.#segments === 1) this.#idStep = Math.min(risen, 1);
    return risen === this.#idStep * this.#segments;
  }

  #sameHeaders(bytes: Uint8Array): boolean {
    const { l3, l4, payload, ipVersion } = this.metadata.layers;
    const own = this.frame.memory.bytes;
    const masked = new Uint8Array(bytes.subarray(0, payload));
    const ignore = (at: number, length: number): void =>
      masked.set(own.subarray(at, at + length), at);
    if (ipVersion === 4) {
      for (const field of [IPV4_LENGTH, IPV4_ID, IPV4_CHECKSUM]) ignore(l3 + field, 2);
    } else {
      ignore(l3 + IPV6_LENGTH, 2);
    }
    ignore(l4 + TCP_SEQUENCE, 4);
    ignore(l4 + TCP_CHECKSUM, 2);
    masked[l4 + TCP_FLAGS]! &= ~tcpFlag.psh;
    return masked.every((byte, at) => byte === own[at]);
  }
}
