// The virtio-net header, which a TAP puts before each frame to say which offloads (checksum and
// segmentation) are still to be done.
import { memoryOf, type ByteRange } from '../util/bytes.js';
import { finishChecksum, TCP_CHECKSUM } from './checksum.js';
import type { Layers } from './layers.js';
import { TCP_FLAGS, tcpFlag } from './segment.js';

/** The field offsets of struct virtio_net_hdr, which is in host byte order. A TAP may pad it. */
const FIELD = { flags: 0, type: 1, headerLength: 2, mss: 4, sumStart: 6, sumField: 8 } as const;
const NEEDS_CHECKSUM = 1;
const GSO = { none: 0, tcpv4: 1, tcpv6: 4, ecn: 0x80 } as const;

/** Room for a frame at a TAP's highest MTU, 65521. A truncated read would look complete. */
const MAX_FRAME = 65_536 + 22;

/** A buffer for one frame and its virtio-net header, on the way from or to a TAP. */
export class VnetBuffer {
  /** The bytes that the TAP reads and writes: the header, and then `frame`. */
  readonly bytes: Uint8Array;
  /** The frame within `bytes`. Its offset is the header's length: 0 for a TAP without offloads. */
  readonly frame: ByteRange;

  constructor(headerLength: number) {
    this.bytes = new Uint8Array(headerLength + MAX_FRAME);
    this.frame = { memory: memoryOf(this.bytes), offset: headerLength, length: 0 };
  }

  /**
   * Interprets the header after a read. Returns the MSS of a TSO frame. For any other frame, it
   * completes a partial checksum and returns 0.
   */
  decode(bytesRead: number): number {
    const { frame } = this;
    const { view } = frame.memory;
    frame.length = bytesRead - frame.offset;
    if (frame.offset === 0 || (view.getUint8(FIELD.flags) & NEEDS_CHECKSUM) === 0) return 0;
    if (view.getUint8(FIELD.type) !== GSO.none) return view.getUint16(FIELD.mss, true);
    // Use the kernel's offsets and do not parse the frame: the checksum may be inside a tunnel.
    const start = frame.offset + view.getUint16(FIELD.sumStart, true);
    finishChecksum(view, start, bytesRead, start + view.getUint16(FIELD.sumField, true));
    return 0;
  }

  /** Clears the header, for a frame that needs no offloads. Returns the length to write. */
  encode(): number {
    const { memory, offset, length } = this.frame;
    if (offset > 0) {
      memory.view.setFloat64(0, 0);
      memory.view.setUint16(FIELD.sumField, 0);
    }
    return offset + length;
  }

  /** Writes the header for a TSO frame. The frame itself need not be in this buffer. */
  encodeTso({ memory, offset }: ByteRange, { l4, payload, ipVersion }: Layers, mss: number): void {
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
