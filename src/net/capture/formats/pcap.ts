import type { Input } from './input.js';
import { badCapture, type CaptureRecord, type RecordParser } from './record.js';

export const pcap = {
  microsecondMagic: 0xa1b2c3d4,
  nanosecondMagic: 0xa1b23c4d,
  majorVersion: 2,
  minorVersion: 4,
  fileHeader: 24,
  recordHeader: 16,
} as const;

export function isPcapMagic(magic: number): boolean {
  return magic === pcap.microsecondMagic || magic === pcap.nanosecondMagic;
}

export class PcapParser implements RecordParser {
  readonly format = 'pcap';
  readonly betweenRecords = true;
  started = false;

  readonly #input: Input;
  #linkType = 0;
  #nanosecondsPerTick = 1000;

  constructor(input: Input) {
    this.#input = input;
  }

  next(): CaptureRecord | undefined {
    const input = this.#input;
    if (!this.started && input.available >= pcap.fileHeader) this.#readFileHeader();
    if (!this.started || input.available < pcap.recordHeader) return undefined;
    const length = input.uint32(8);
    input.checkPacketLength(length);
    if (input.available < pcap.recordHeader + length) return undefined;

    // Some writers let the fraction run past a second.
    const fraction = input.uint32(4) * this.#nanosecondsPerTick;
    const carry = Math.floor(fraction / 1e9);
    const record = {
      linkType: this.#linkType,
      data: input.slice(pcap.recordHeader, length),
      originalLength: input.uint32(12),
      seconds: input.uint32(0) + carry,
      nanoseconds: fraction - carry * 1e9,
    };
    input.skip(pcap.recordHeader + length);
    return record;
  }

  #readFileHeader(): void {
    const input = this.#input;
    input.littleEndian = isPcapMagic(input.uint32(0, true));
    if (input.uint16(4) !== pcap.majorVersion) {
      throw badCapture(
        input.name,
        `claims pcap version ${input.uint16(4)}.${input.uint16(6)}, and only version 2 can be read.`,
      );
    }
    if (input.uint32(0) === pcap.nanosecondMagic) this.#nanosecondsPerTick = 1;
    // The upper bits describe the frame check sequence.
    this.#linkType = input.uint32(20) & 0xffff;
    input.skip(pcap.fileHeader);
    this.started = true;
  }
}
