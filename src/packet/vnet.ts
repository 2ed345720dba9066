// The virtio-net header, which a TAP has in front of each frame to say what is left to do to it.
import { memoryOf, type Span } from '../util/bytes.js';
import { finishChecksum, TCP_CHECKSUM } from './checksum.js';
import type { Layers } from './layers.js';
import { TCP_FLAGS, tcpFlag } from './segment.js';

/** struct virtio_net_hdr, in the machine's byte order. A TAP may be set to pad it. */
const FIELD = { flags: 0, type: 1, headerLength: 2, mss: 4, sumStart: 6, sumField: 8 } as const;
const NEEDS_CHECKSUM = 1;
const GSO = { none: 0, tcpv4: 1, tcpv6: 4, ecn: 0x80 } as const;

/** A TAP's MTU can be raised to 65521, and a frame that was cut could pass for a whole one. */
const MAX_FRAME = 65_536 + 22;

/** One frame at a time, on its way from or to a TAP. */
export class VnetBuffer {
  /** What is read and written: the header, and then `frame`. */
  readonly bytes: Uint8Array;
  /** Its offset is the header's length, which is 0 for a TAP without offloads. */
  readonly frame: Span;

  constructor(headerLength: number) {
    this.bytes = new Uint8Array(headerLength + MAX_FRAME);
    this.frame = { memory: memoryOf(this.bytes), offset: headerLength, length: 0 };
  }

  /** After a read. Returns the MSS of a TSO frame, or else 0, and then the frame is ready for a cable. */
  decode(bytesRead: number): number {
    const { frame } = this;
    const { view } = frame.memory;
    frame.length = bytesRead - frame.offset;
    if (frame.offset === 0 || (view.getUint8(FIELD.flags) & NEEDS_CHECKSUM) === 0) return 0;
    if (view.getUint8(FIELD.type) !== GSO.none) return view.getUint16(FIELD.mss, true);
    // By the kernel's offsets, since the checksum may be inside a tunnel.
    const start = frame.offset + view.getUint16(FIELD.sumStart, true);
    finishChecksum(view, start, bytesRead, start + view.getUint16(FIELD.sumField, true));
    return 0;
  }

  /** For a frame that is ready for a cable. Returns how many bytes to write. */
  encode(): number {
    const { memory, offset, length } = this.frame;
    if (offset > 0) {
      memory.view.setFloat64(0, 0);
      memory.view.setUint16(FIELD.sumField, 0);
    }
    return offset + length;
  }

  /** Writes the header for a TSO frame, which may lie elsewhere. */
  encodeTso({ memory, offset }: Span, { l4, payload, ipVersion }: Layers, mss: number): void {
    const { view } = this.frame.memory;
    const ecn = memory.view.getUint8(offset + l4 + TCP_FLAGS) & tcpFlag.cwr ? GSO.ecn : 0;
    view.setUint8(FIELD.flags, NEEDS_CHECKSUM);
    view.setUint8(FIELD.type, (ipVersion === 4 ? GSO.tcpv4 : GSO.tcpv6) | ecn);
    view.setUint16(FIELD.headerLength, payload, true);
    view.setUint16(FIELD.mss, mss, true);
    view.setUint16(FIELD.sumStart, l4, true);
    view.setUint16(FIELD.sumField, TCP_CHECKSUM, true);
  }
}
