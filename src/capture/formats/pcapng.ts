import { roundUp } from '../../util/bytes.js';
import type { CaptureBuffer } from './capture-buffer.js';
import { badCapture, CaptureRecord, type RecordParser } from './record.js';
import { splitTicks, tickRateOf, type TickRate } from './ticks.js';

export const pcapng = {
  block: { section: 0x0a0d0d0a, interface: 1, obsoletePacket: 2, simplePacket: 3, packet: 6 },
  option: { end: 0, packetFlags: 2, timeResolution: 9, fcsLength: 13, timeOffset: 14 },
  byteOrderMagic: 0x1a2b3c4d,
  majorVersion: 1,
  /** The offset of the packet data in an Enhanced Packet Block or an obsolete Packet Block. */
  packetHeader: 28,
  /** The size of the trailer, in which every block repeats its length. */
  trailer: 4,
} as const;

const { block, option, packetHeader, trailer } = pcapng;
const SIMPLE_PACKET_HEADER = 12;
const INTERFACE_HEADER = 16;
const MIN_BLOCK = 12;
/** The minimum length of each block type that we parse. Other types are skipped unbuffered. */
const minBlockLengths = new Map<number, number>([
  [block.section, 28],
  [block.interface, INTERFACE_HEADER + trailer],
  [block.simplePacket, SIMPLE_PACKET_HEADER + trailer],
  [block.obsoletePacket, packetHeader + trailer],
  [block.packet, packetHeader + trailer],
]);
const MAX_PARSED_BLOCK = 1024 * 1024;
/** Skipped blocks have a higher limit, as embedded key logs and name tables can be large. */
const MAX_SKIPPED_BLOCK = 128 * 1024 * 1024;
const MAX_INTERFACES = 65_536;

interface InterfaceDescription {
  readonly linkType: number;
  readonly snapLength: number;
  ticksPerSecond: TickRate;
  offsetSeconds: number;
  fcsBytes: number;
}

export class PcapngParser implements RecordParser {
  readonly format = 'pcapng';
  headerRead = false;

  readonly #input: CaptureBuffer;
  readonly #record = new CaptureRecord();
  #interfaces: InterfaceDescription[] = [];
  /** The length of the block that is being skipped, until its trailer has been seen. */
  #skippedBlockLength: number | undefined;

  constructor(input: CaptureBuffer) {
    this.#input = input;
  }

  get betweenRecords(): boolean {
    return this.#skippedBlockLength === undefined;
  }

  next(): CaptureRecord | undefined {
    const input = this.#input;
    while (this.#finishSkipping() && input.available >= MIN_BLOCK) {
      const type = input.uint32(0);
      // The section block's type is a palindrome, so it reads the same in either byte order.
      if (type === block.section) this.#readByteOrder();
      const length = input.uint32(4);
      const least = minBlockLengths.get(type);
      if (least === undefined) {
        this.#checkLength(length, MIN_BLOCK, MAX_SKIPPED_BLOCK);
        input.skip(length - trailer);
        this.#skippedBlockLength = length;
        continue;
      }
      this.#checkLength(length, least, MAX_PARSED_BLOCK);
      if (input.available < length) break;
      this.#checkTrailer(length - trailer, length);
      const record = this.#readBlock(type, length - trailer);
      input.skip(length);
      if (record) return record;
    }
    return undefined;
  }

  #finishSkipping(): boolean {
    if (this.#skippedBlockLength === undefined) return true;
    if (this.#input.available < trailer) return false;
    this.#checkTrailer(0, this.#skippedBlockLength);
    this.#input.skip(trailer);
    this.#skippedBlockLength = undefined;
    return true;
  }

  #checkLength(length: number, least: number, most: number): void {
    if (length >= least && length <= most && length % 4 === 0) return;
    throw this.#input.damaged(
      `a block claims a length of ${length} bytes, not a multiple of 4 from ${least} to ${most}`,
    );
  }

  #checkTrailer(offset: number, length: number): void {
    const repeated = this.#input.uint32(offset);
    if (repeated === length) return;
    throw this.#input.damaged(`a block starts with length ${length} and ends with ${repeated}`);
  }

  #readByteOrder(): void {
    const input = this.#input;
    input.littleEndian = input.uint32(8, true) === pcapng.byteOrderMagic;
    if (input.uint32(8) !== pcapng.byteOrderMagic) {
      throw input.damaged('a section header has no byte-order mark');
    }
  }

  #readBlock(type: number, end: number): CaptureRecord | undefined {
    if (type === block.packet) return this.#readPacket(this.#input.uint32(8), end);
    if (type === block.obsoletePacket) return this.#readPacket(this.#input.uint16(8), end);
    if (type === block.simplePacket) return this.#readSimplePacket(end);
    if (type === block.interface) this.#readInterface(end);
    else this.#readSection();
    return undefined;
  }

  #readSection(): void {
    const input = this.#input;
    if (input.uint16(12) !== pcapng.majorVersion) {
      throw badCapture(
        input.name,
        `claims pcapng version ${input.uint16(12)}.${input.uint16(14)}, and only version 1 can be read.`,
      );
    }
    this.#interfaces = [];
    this.headerRead = true;
  }

  #readInterface(end: number): void {
    const input = this.#input;
    if (this.#interfaces.length === MAX_INTERFACES) {
      throw input.damaged(`a section has more than ${MAX_INTERFACES} interfaces`);
    }
    const described: InterfaceDescription = {
      linkType: input.uint16(8),
      snapLength: input.uint32(12) || Infinity,
      ticksPerSecond: 1_000_000,
      offsetSeconds: 0,
      fcsBytes: 0,
    };
    for (let at = INTERFACE_HEADER; at < end && input.uint16(at) !== option.end;) {
      const code = input.uint16(at);
      const length = input.uint16(at + 2);
      const value = at + 4;
      at = value + roundUp(length, 4);
      if (at > end) throw input.damaged("an interface's option is longer than its block");
      if (code === option.timeResolution && length === 1) {
        const resolution = input.uint8(value);
        described.ticksPerSecond = tickRateOf(resolution);
      } else if (code === option.timeOffset && length === 8) {
        described.offsetSeconds = Number(input.int64(value));
      } else if (code === option.fcsLength && length === 1) {
        // The specification gives the FCS length in bits, but its example uses bytes. Both occur.
        const declared = input.uint8(value);
        described.fcsBytes = declared < 8 ? declared : declared >> 3;
      }
    }
    this.#interfaces.push(described);
  }

  #readPacket(interfaceId: number, end: number): CaptureRecord {
    const input = this.#input;
    const { linkType, ticksPerSecond, offsetSeconds, fcsBytes } = this.#interface(interfaceId);
    const record = this.#recordAt(packetHeader, input.uint32(20), end);
    record.linkType = linkType;
    record.originalLength = input.uint32(24);
    splitTicks(input.uint32(12), input.uint32(16), ticksPerSecond, record);
    record.seconds += offsetSeconds;
    const options = packetHeader + roundUp(record.length, 4);
    record.removeFcs(this.#fcsBytesFromFlags(options, end) || fcsBytes);
    return record;
  }

  /** Returns the FCS length in a packet's flags option, or 0. Damaged options are not an error. */
  #fcsBytesFromFlags(start: number, end: number): number {
    const input = this.#input;
    for (let at = start; at + 8 <= end && input.uint16(at) !== option.end;) {
      const length = input.uint16(at + 2);
      if (input.uint16(at) === option.packetFlags && length === 4) {
        return (input.uint32(at + 4) >> 5) & 0xf;
      }
      at += 4 + roundUp(length, 4);
    }
    return 0;
  }

  #readSimplePacket(end: number): CaptureRecord {
    const { linkType, snapLength, fcsBytes } = this.#interface(0);
    const originalLength = this.#input.uint32(8);
    const record = this.#recordAt(SIMPLE_PACKET_HEADER, Math.min(originalLength, snapLength), end);
    record.linkType = linkType;
    record.originalLength = originalLength;
    record.seconds = record.nanoseconds = 0;
    record.removeFcs(fcsBytes);
    return record;
  }

  #interface(id: number): InterfaceDescription {
    const described = this.#interfaces[id];
    if (described) return described;
    throw this.#input.damaged(`a packet names interface ${id}, which its section does not have`);
  }

  #recordAt(offset: number, length: number, end: number): CaptureRecord {
    const input = this.#input;
    input.checkPacketLength(length);
    if (offset + length > end)
      throw input.damaged(`a packet claims a length of ${length} bytes, more than its block holds`);
    input.pointAt(offset, length, this.#record);
    return this.#record;
  }
}
