import { memoryOf, type ByteRange } from '../../util/bytes.js';
import { GvnicError } from '../../util/errors.js';

export const captureFormats = ['pcap', 'pcapng'] as const;
/** The file format of a capture: `pcap` or `pcapng`. */
export type CaptureFormat = (typeof captureFormats)[number];

/** The largest snap length of tcpdump and Wireshark. A longer packet means a damaged file. */
export const MAX_PACKET_BYTES = 262_144;
/** Both pcap and pcapng store a packet's length on the wire in 32 bits. */
export const MAX_ORIGINAL_LENGTH = 0xffff_ffff;

/**
 * A packet as stored in the file, before any conversion to Ethernet. A parser fills in one record
 * again for each packet, so that reading allocates nothing.
 */
export class CaptureRecord implements ByteRange {
  linkType = 0;
  memory = memoryOf(new Uint8Array(0));
  offset = 0;
  length = 0;
  /** The length on the wire, which exceeds `length` if the snap length cut the packet. */
  originalLength = 0;
  seconds = 0;
  nanoseconds = 0;

  /** Removes the frame check sequence (FCS). A snapped packet may hold only part of it, or none. */
  removeFcs(fcsBytes: number): void {
    if (fcsBytes === 0) return;
    this.originalLength = Math.max(0, Math.max(this.originalLength, this.length) - fcsBytes);
    this.length = Math.min(this.length, this.originalLength);
  }
}

export interface RecordParser {
  readonly format: CaptureFormat;
  /** Whether the whole file header has been read. */
  readonly headerRead: boolean;
  /** Whether the bytes consumed so far end on a record boundary. */
  readonly betweenRecords: boolean;
  /** Returns the next packet, valid until the next call, or undefined if more bytes are needed. */
  next(): CaptureRecord | undefined;
}

/** `problem` completes a sentence that starts with the capture's name. */
export function badCapture(name: string, problem: string, cause?: unknown): GvnicError {
  return new GvnicError('bad-capture', `${name} ${problem}`, cause ? { cause } : undefined);
}
