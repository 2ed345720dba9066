// The path from the NIC to the TAP. The write system call is the main cost, so TCP uses as
// few writes as possible: a packet that RSC merged is written whole, and segments that arrive in
// one burst are merged here.
import type { Tap } from '../platform/os/tap.js';
import { memoryOf, type ByteRange } from '../util/bytes.js';
import { copyBytes } from '../util/copy.js';
import { ipProtocol, Layers } from '../packet/layers.js';
import { canMerge, TcpMerge } from '../packet/merge.js';
import { segmentCount, segmentKeepingCwr, TCP_FLAGS, tcpFlag } from '../packet/segment.js';
import { MAX_TSO_FRAME, seedTso } from '../packet/tso.js';
import { VnetBuffer } from '../packet/vnet.js';

export class TapWriter {
  /** The numbers of received packets that the kernel accepted, and that it refused. */
  accepted = 0;
  refused = 0;
  /** The number of segments that RSC had merged into accepted packets, not counting each first. */
  merged = 0;

  readonly #tap: Tap;
  readonly #buffer: VnetBuffer;
  /** The merge in progress. While it holds any segments, it occupies `#buffer`. */
  readonly #merge: TcpMerge;
  readonly #layers = new Layers();

  constructor(tap: Tap) {
    this.#tap = tap;
    this.#buffer = new VnetBuffer(tap.headerLength);
    this.#merge = new TcpMerge(this.#buffer.frame);
  }

  /**
   * Writes a packet to the TAP, or merges it with those before it until `flush`. The writes are
   * synchronous, so RX never outruns the kernel. `mss` is 0 unless RSC has merged the packet.
   */
  add(packet: ByteRange, isVerifiedTcp: boolean, mss: number): void {
    if (packet.length > MAX_TSO_FRAME) this.refused++;
    // The kernel does not verify a TSO frame, so only TCP with a good checksum may become one.
    else if (!isVerifiedTcp || !this.#canBeTso(packet)) this.#writeUnmerged(packet);
    else if (this.#hasCwr(packet)) this.#writeEachSegment(packet, mss);
    else if (mss > 0) this.#writeRscPacket(packet, mss);
    else if (canMerge(packet, this.#layers)) this.#addToMerge(packet);
    else this.#writeUnmerged(packet);
  }

  #canBeTso({ memory, offset, length }: ByteRange): boolean {
    if (this.#tap.headerLength === 0) return false;
    const layers = this.#layers.parse(memory.bytes, offset, length);
    return layers.carries(ipProtocol.tcp) && layers.complete;
  }

  #hasCwr({ memory, offset }: ByteRange): boolean {
    return (memory.bytes[offset + this.#layers.l4 + TCP_FLAGS]! & tcpFlag.cwr) !== 0;
  }

  /** Writes TCP that has CWR unmerged, since a virtio-net header cannot ask to keep it on each segment. */
  #writeEachSegment(packet: ByteRange, mss: number): void {
    if (mss === 0) return this.#writeUnmerged(packet);
    const merged = packet.memory.bytes.subarray(packet.offset, packet.offset + this.#layers.ipEnd);
    const segments = segmentKeepingCwr(merged, this.#layers, mss);
    const wasAccepted = segments.every((segment) =>
      this.#write({ memory: memoryOf(segment), offset: 0, length: segment.length }),
    );
    this.#count(1, wasAccepted);
    if (wasAccepted) this.merged += segments.length - 1;
  }

  #addToMerge(segment: ByteRange): void {
    const merge = this.#merge;
    if (merge.segments > 0 && merge.append(segment, this.#layers)) return;
    this.flush();
    merge.start(segment);
  }

  flush(): void {
    const { segments, layers, mss } = this.#merge;
    if (segments === 0) return;
    this.#merge.segments = 0;
    const length = this.#buffer.encode();
    if (segments > 1) this.#makeTso(layers, mss);
    this.#count(segments, this.#tap.write(this.#buffer.bytes, length));
  }

  #writeUnmerged(packet: ByteRange): void {
    this.#count(1, this.#write(packet));
  }

  #write({ memory, offset, length }: ByteRange): boolean {
    this.flush();
    const { frame } = this.#buffer;
    copyBytes(frame.memory, frame.offset, memory, offset, (frame.length = length));
    return this.#tap.write(this.#buffer.bytes, this.#buffer.encode());
  }

  /** Writes a packet that RSC merged, as a TSO frame. Only the headers are copied, to be edited. */
  #writeRscPacket({ memory, offset }: ByteRange, mss: number): void {
    this.flush();
    const { frame, bytes } = this.#buffer;
    const { payload, ipEnd } = this.#layers;
    copyBytes(frame.memory, frame.offset, memory, offset, payload);
    frame.length = ipEnd;
    this.#makeTso(this.#layers, mss);
    const rest = memory.bytes.subarray(offset + payload, offset + ipEnd);
    const wasAccepted = this.#tap.write(bytes, frame.offset + payload, rest);
    this.#count(1, wasAccepted);
    if (wasAccepted) this.merged += segmentCount(frame, this.#layers, mss) - 1;
  }

  #makeTso(layers: Layers, mss: number): void {
    seedTso(this.#buffer.frame, layers);
    this.#buffer.encodeTso(this.#buffer.frame, layers, mss);
  }

  #count(packets: number, wasAccepted: boolean): void {
    if (wasAccepted) this.accepted += packets;
    else this.refused += packets;
  }
}
