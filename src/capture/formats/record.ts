import { GvnicError } from '../../util/errors.js';

export const captureFormats = ['pcap', 'pcapng'] as const;
/** The file format of a capture. */
export type CaptureFormat = (typeof captureFormats)[number];

/** The largest snap length of tcpdump and Wireshark. A longer packet means a damaged file. */
export const MAX_PACKET_BYTES = 262_144;
/** Both pcap and pcapng store a packet's length on the wire in 32 bits. */
export const MAX_ORIGINAL_LENGTH = 0xffff_ffff;

/** A packet as stored in the file, before any conversion to Ethernet. */
export interface CaptureRecord {
  readonly linkType: number;
  readonly data: Uint8Array;
  /** The length on the wire, which exceeds `data.length` if the snap length cut the packet. */
  readonly originalLength: number;
  readonly seconds: number;
  readonly nanoseconds: number;
}

export interface RecordParser {
  readonly format: CaptureFormat;
  /** Whether the whole file header has been read. */
  readonly headerRead: boolean;
  /** Whether the bytes consumed so far end on a record boundary. */
  readonly betweenRecords: boolean;
  /** Returns the next packet, or undefined if more bytes are needed. */
  next(): CaptureRecord | undefined;
}

/** `problem` completes a sentence that starts with the capture's name. */
export function badCapture(name: string, problem: string, cause?: unknown): GvnicError {
  return new GvnicError('bad-capture', `${name} ${problem}`, cause ? { cause } : undefined);
}

/** Removes the frame check sequence (FCS). A snapped packet may hold only part of it, or none. */
export function withoutFcs(record: CaptureRecord, fcsBytes: number): CaptureRecord {
  if (fcsBytes === 0) return record;
  const withFcs = Math.max(record.originalLength, record.data.length);
  const originalLength = Math.max(0, withFcs - fcsBytes);
  return { ...record, originalLength, data: record.data.subarray(0, originalLength) };
}
