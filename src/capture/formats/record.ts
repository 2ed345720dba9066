import { GvnicError } from '../../util/errors.js';

export const captureFormats = ['pcap', 'pcapng'] as const;
/** The file format of a capture. */
export type CaptureFormat = (typeof captureFormats)[number];

/** The largest snap length of tcpdump and Wireshark. A longer packet means a damaged file. */
export const MAX_PACKET_BYTES = 262_144;
/** Both formats give a packet's length on the wire in 32 bits. */
export const MAX_ORIGINAL_LENGTH = 0xffff_ffff;

/** A packet as the file holds it. */
export interface CaptureRecord {
  readonly linkType: number;
  readonly data: Uint8Array;
  /** More than `data.length` if the snap length cut the packet. */
  readonly originalLength: number;
  readonly seconds: number;
  readonly nanoseconds: number;
}

export interface RecordParser {
  readonly format: CaptureFormat;
  /** Whether the whole file header has been read. */
  readonly started: boolean;
  /** Whether a file could end after the bytes consumed so far. */
  readonly betweenRecords: boolean;
  /** The next packet, or nothing if more bytes are needed. */
  next(): CaptureRecord | undefined;
}

/** `problem` completes a sentence that starts with the capture's name. */
export function badCapture(name: string, problem: string, cause?: unknown): GvnicError {
  return new GvnicError('bad-capture', `${name} ${problem}`, cause ? { cause } : undefined);
}

/** Takes off a frame check sequence, of which a snapped packet has only a part, or none. */
export function withoutFcs(record: CaptureRecord, fcsBytes: number): CaptureRecord {
  if (fcsBytes === 0) return record;
  const originalLength = Math.max(
    0,
    Math.max(record.originalLength, record.data.length) - fcsBytes,
  );
  return { ...record, originalLength, data: record.data.subarray(0, originalLength) };
}
