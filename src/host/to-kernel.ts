// The bridge's way from the NIC to the TAP. A write costs more than all else, so TCP goes in as few
// as it can: a packet that RSC merged goes whole, and segments that arrive together are merged here.
import type { RxBurst } from '../streams/rx/burst.js';
import type { Tap } from '../platform/os/tap.js';
import type { Span } from '../util/bytes.js';
import { copyBytes } from '../util/copy.js';
import { ipProtocol, Layers } from '../packet/layers.js';
import { canMerge, TcpMerge } from '../packet/merge.js';
import { segmentCount } from '../packet/segment.js';
import { MAX_TSO_FRAME, seedTso } from '../packet/tso.js';
import { VnetBuffer } from '../packet/vnet.js';

export class ToKernel {
  /** Packets of the NIC's that the kernel took, and that it did not. */
  taken = 0;
  refused = 0;
  /** Segments that RSC had merged into those that were taken, besides the first of each. */
  merged = 0;

  readonly #tap: Tap;
  readonly #buffer: VnetBuffer;
  /** It is open while it has segments, and then has the buffer. */
  readonly #merge: TcpMerge;
  readonly #layers = new Layers();

  constructor(tap: Tap) {
    this.#tap = tap;
    this.#buffer = new VnetBuffer(tap.headerLength);
    this.#merge = new TcpMerge(this.#buffer.frame);
  }

  /** The kernel takes each packet within the call, so RX goes no faster than it does. */
  write(burst: RxBurst): void {
    for (let index = 0; index < burst.count; index++) {
      const memory = { bytes: burst.bytes(index), view: burst.view(index) };
      const packet = { memory, offset: burst.offset(index), length: burst.length(index) };
      if (packet.length > MAX_TSO_FRAME) this.refused++;
      else if (!this.#isVerifiedTcp(burst, index, packet)) this.#writeAlone(packet);
      else if (burst.mss(index) > 0) this.#writeMerged(packet, burst.mss(index));
      else if (canMerge(packet, this.#layers)) this.#add(packet);
      else this.#writeAlone(packet);
    }
    this.#flush();
  }

  /** The kernel trusts a TSO frame, so any other packet is left for it to check. */
  #isVerifiedTcp(burst: RxBurst, index: number, { memory, offset, length }: Span): boolean {
    if (this.#tap.headerLength === 0 || burst.l4(index) !== 'tcp') return false;
    const layers = this.#layers.parse(memory.bytes, offset, length);
    return layers.carries(ipProtocol.tcp) && layers.complete && burst.checksum(index) === 'good';
  }

  #add(segment: Span): void {
    const merge = this.#merge;
    if (merge.segments > 0 && merge.append(segment, this.#layers)) return;
    this.#flush();
    merge.start(segment);
  }

  #flush(): void {
    const { segments, layers, mss } = this.#merge;
    if (segments === 0) return;
    this.#merge.segments = 0;
    const length = this.#buffer.encode();
    if (segments > 1) this.#makeTso(layers, mss);
    this.#count(segments, this.#tap.write(this.#buffer.bytes, length));
  }

  #writeAlone({ memory, offset, length }: Span): void {
    this.#flush();
    const { frame } = this.#buffer;
    copyBytes(frame.memory, frame.offset, memory, offset, (frame.length = length));
    this.#count(1, this.#tap.write(this.#buffer.bytes, this.#buffer.encode()));
  }

  /** Only its headers are copied, to be changed. */
  #writeMerged({ memory, offset }: Span, mss: number): void {
    this.#flush();
    const { frame, bytes } = this.#buffer;
    const { payload, ipEnd } = this.#layers;
    copyBytes(frame.memory, frame.offset, memory, offset, payload);
    frame.length = ipEnd;
    this.#makeTso(this.#layers, mss);
    const rest = memory.bytes.subarray(offset + payload, offset + ipEnd);
    const wasTaken = this.#tap.write(bytes, frame.offset + payload, rest);
    this.#count(1, wasTaken);
    if (wasTaken) this.merged += segmentCount(frame, this.#layers, mss) - 1;
  }

  #makeTso(layers: Layers, mss: number): void {
    seedTso(this.#buffer.frame, layers);
    this.#buffer.encodeTso(this.#buffer.frame, layers, mss);
  }

  #count(packets: number, wasTaken: boolean): void {
    if (wasTaken) this.taken += packets;
    else this.refused += packets;
  }
}
