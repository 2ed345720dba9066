import type { CaptureBuffer } from './capture-buffer.js';
import { badCapture, CaptureRecord, type RecordParser } from './record.js';

export const pcap = {
  microsecondMagic: 0xa1b2c3d4,
  nanosecondMagic: 0xa1b23c4d,
  /** The magic of Alexey Kuznetzov's Linux patches, whose records add an interface and protocol. */
  modifiedMagic: 0xa1b2cd34,
  majorVersion: 2,
  minorVersion: 4,
  fileHeader: 24,
  recordHeader: 16,
  modifiedRecordHeader: 24,
} as const;

/** DG/UX wrote version 543.0, in the layout of 2.2. */
const DG_UX_VERSION = 543;
/** A flag in the link type field: the top four bits give the FCS length, in 16-bit words. */
const FCS_DECLARED = 0x0400_0000;

export function isPcapMagic(magic: number): boolean {
  const { microsecondMagic, nanosecondMagic, modifiedMagic } = pcap;
  return magic === microsecondMagic || magic === nanosecondMagic || magic === modifiedMagic;
}

export class PcapParser implements RecordParser {
  readonly format = 'pcap';
  readonly betweenRecords = true;
  headerRead = false;

  readonly #input: CaptureBuffer;
  readonly #record = new CaptureRecord();
  #nanosecondsPerTick = 1000;
  #recordHeader: number = pcap.recordHeader;
  #fcsBytes = 0;
  /** Captured and original length swapped places during pcap 2.3. The smaller is the captured. */
  #lengthsInAnyOrder = false;

  constructor(input: CaptureBuffer) {
    this.#input = input;
  }

  next(): CaptureRecord | undefined {
    const input = this.#input;
    if (!this.headerRead && input.available >= pcap.fileHeader) this.#readFileHeader();
    const header = this.#recordHeader;
    if (!this.headerRead || input.available < header) return undefined;
    const swapped = this.#lengthsInAnyOrder && input.uint32(8) > input.uint32(12);
    const length = input.uint32(swapped ? 12 : 8);
    input.checkPacketLength(length);
    if (input.available < header + length) return undefined;

    // Some writers store a fractional part of a second or more, so carry it into the seconds.
    const fraction = input.uint32(4) * this.#nanosecondsPerTick;
    const carry = fraction < 1e9 ? 0 : Math.floor(fraction / 1e9);
    const record = this.#record;
    input.pointAt(header, length, record);
    record.originalLength = input.uint32(swapped ? 8 : 12);
    record.seconds = input.uint32(0) + carry;
    record.nanoseconds = fraction - carry * 1e9;
    record.removeFcs(this.#fcsBytes);
    input.skip(header + length);
    return record;
  }

  #readFileHeader(): void {
    const input = this.#input;
    input.littleEndian = isPcapMagic(input.uint32(0, true));
    const [major, minor] = [input.uint16(4), input.uint16(6)];
    if (major !== pcap.majorVersion && !(major === DG_UX_VERSION && minor === 0)) {
      throw badCapture(
        input.name,
        `claims pcap version ${major}.${minor}, and only versions 2 and 543.0 can be read. Try converting it with \`editcap -F pcapng\`.`,
      );
    }
    if (input.uint32(0) === pcap.nanosecondMagic) this.#nanosecondsPerTick = 1;
    if (input.uint32(0) === pcap.modifiedMagic) this.#recordHeader = pcap.modifiedRecordHeader;
    this.#lengthsInAnyOrder = minor < pcap.minorVersion;
    const link = input.uint32(20);
    this.#record.linkType = link & 0xffff;
    if (link & FCS_DECLARED) this.#fcsBytes = (link >>> 28) * 2;
    input.skip(pcap.fileHeader);
    this.headerRead = true;
  }
}
