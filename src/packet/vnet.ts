// The virtio-net header, which a TAP or a packet socket puts before each frame to say which
// offloads (checksum and segmentation) are still to be done. Reference: Linux's virtio_net.h.
import { memoryOf, type ByteRange } from '../util/bytes.js';
import { finishChecksum, TCP_CHECKSUM } from './checksum.js';
import { ipProtocol, Layers } from './layers.js';
import { TCP_FLAGS, tcpFlag } from './segment.js';
import { seedTso } from './tso.js';

/** The field offsets of struct virtio_net_hdr, which is in host byte order. A TAP may pad it. */
const FIELD = { flags: 0, type: 1, headerLength: 2, mss: 4, sumStart: 6, sumField: 8 } as const;
/** The header's length, which only a TAP can change. */
export const VNET_HEADER = 10;
const NEEDS_CHECKSUM = 1;
const GSO = { none: 0, tcpv4: 1, tcpv6: 4, ecn: 0x80 } as const;

const layers = new Layers();

/** How a frame that stands for several is to be cut. */
export interface Segmentation {
  readonly mss: number;
  /** The offset of the TCP or UDP header that the segments repeat, if the kernel says so. */
  readonly l4: number | undefined;
  /** Whether CWR is for the first segment alone. Without this, CWR is part of Accurate ECN. */
  readonly isClassicEcn: boolean;
}

/**
 * Reads the virtio-net header at `header`. If `frame` stands for several, this says how to cut it.
 * For any other frame, it completes an unfinished checksum and returns undefined.
 */
export function applyVnetHeader(frame: ByteRange, header: number): Segmentation | undefined {
  const {
    memory: { bytes, view },
    offset,
    length,
  } = frame;
  const isUnfinished = (view.getUint8(header + FIELD.flags) & NEEDS_CHECKSUM) !== 0;
  const type = view.getUint8(header + FIELD.type);
  const start = view.getUint16(header + FIELD.sumStart, true);
  const mss = view.getUint16(header + FIELD.mss, true);
  if (type !== GSO.none && mss > 0)
    return { mss, l4: isUnfinished ? start : undefined, isClassicEcn: (type & GSO.ecn) !== 0 };
  if (!isUnfinished) return undefined;
  // Use the kernel's offsets, as the checksum may be inside a tunnel. SCTP's is a CRC, and no sum.
  const field = start + view.getUint16(header + FIELD.sumField, true);
  if (field + 2 <= length && !layers.parse(bytes, offset, length).carries(ipProtocol.sctp))
    finishChecksum(view, offset + start, offset + length, offset + field);
  return undefined;
}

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
    frame.length = bytesRead - frame.offset;
    const cut = frame.offset === 0 ? undefined : applyVnetHeader(frame, 0);
    // A packet that hardware merged is flagged as verified, and its checksum field holds no seed.
    if (cut && cut.l4 === undefined) {
      layers.parse(this.bytes, frame.offset, frame.length, false);
      if (layers.carries(ipProtocol.tcp)) seedTso(frame, layers);
    }
    return cut?.mss ?? 0;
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
