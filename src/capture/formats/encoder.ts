import { roundUp, viewOf } from '../../util/bytes.js';
import { LINK_ETHERNET } from './links.js';
import { pcap } from './pcap.js';
import { pcapng } from './pcapng.js';
import type { CaptureFormat } from './record.js';

const BUFFER_BYTES = 512 * 1024;
const NANOSECOND_DIGITS = 9;
/** The last whole second of each format: in 2106 for pcap, and in 2554 for 64 bits of nanoseconds. */
const LAST_SECOND = { pcap: 0xffff_ffff, pcapng: 18_446_744_072 } as const;

/** Complete packet records, encoded and ready to append to a capture file. */
export interface PacketBatch {
  readonly bytes: Uint8Array;
  /** The offset in `bytes` at which each record ends. */
  readonly ends: readonly number[];
}

/** Encodes Ethernet frames as the records of a little-endian pcap or pcapng file. */
export class CaptureEncoder {
  /** The header that each capture file starts with. */
  readonly header: Uint8Array;
  /** The latest time that the format can hold, in seconds since 1970. */
  readonly lastSecond: number;

  readonly #format: CaptureFormat;
  readonly #snapLength: number;
  #ends: number[] = [];
  #bytes: Uint8Array = new Uint8Array(0);
  #view = viewOf(this.#bytes);
  #start = 0;
  #end = 0;

  constructor(format: CaptureFormat, snapLength: number) {
    this.#format = format;
    this.lastSecond = LAST_SECOND[format];
    this.#snapLength = snapLength;
    this.#makeRoom(0);
    if (format === 'pcap') this.#addPcapHeader();
    else this.#addPcapngHeader();
    this.header = this.take().bytes.slice();
  }

  /** How many bytes `take` would return. */
  get length(): number {
    return this.#end - this.#start;
  }

  /** The size in bytes of the record that `add` would write for this frame. */
  sizeOf(frame: Uint8Array): number {
    const length = Math.min(frame.length, this.#snapLength);
    return this.#format === 'pcap'
      ? pcap.recordHeader + length
      : pcapng.packetHeader + roundUp(length, 4) + pcapng.trailer;
  }

  add(frame: Uint8Array, originalLength: number, seconds: number, nanoseconds: number): void {
    const kept = frame.length > this.#snapLength ? frame.subarray(0, this.#snapLength) : frame;
    const size = this.sizeOf(kept);
    this.#makeRoom(size);
    if (this.#format === 'pcap') {
      this.#writeWord(seconds);
      this.#writeWord(Math.floor(nanoseconds / 1000));
      this.#writePacket(kept, originalLength, kept.length);
    } else {
      const ticks = BigInt(seconds) * 1_000_000_000n + BigInt(nanoseconds);
      this.#writeWord(pcapng.block.packet);
      this.#writeWord(size);
      this.#writeWord(0); // The interface ID: the file has only one interface.
      this.#writeWord(Number(ticks >> 32n));
      this.#writeWord(Number(ticks & 0xffff_ffffn));
      this.#writePacket(kept, originalLength, roundUp(kept.length, 4));
      this.#writeWord(size);
    }
    this.#ends.push(this.length);
  }

  /** Returns the records added since the last call. The encoder never overwrites their bytes. */
  take(): PacketBatch {
    const batch = { bytes: this.#bytes.subarray(this.#start, this.#end), ends: this.#ends };
    this.#start = this.#end;
    this.#ends = [];
    return batch;
  }

  /** The header declares microsecond timestamps, because every pcap reader supports them. */
  #addPcapHeader(): void {
    const version = packUint16s(pcap.majorVersion, pcap.minorVersion);
    const words = [pcap.microsecondMagic, version, 0, 0, this.#snapLength, LINK_ETHERNET];
    for (const word of words) this.#writeWord(word);
  }

  #addPcapngHeader(): void {
    const { block, option, byteOrderMagic, majorVersion } = pcapng;
    const unknownLength = [0xffff_ffff, 0xffff_ffff];
    const version = packUint16s(majorVersion, 0);
    this.#writeBlock(block.section, [byteOrderMagic, version, ...unknownLength]);
    const options = [packUint16s(option.timeResolution, 1), NANOSECOND_DIGITS, option.end];
    this.#writeBlock(block.interface, [LINK_ETHERNET, this.#snapLength, ...options]);
  }

  #writeBlock(type: number, body: number[]): void {
    const length = (body.length + 3) * 4;
    for (const word of [type, length, ...body, length]) this.#writeWord(word);
  }

  /** Both formats give the captured length, the original length, and then the bytes. */
  #writePacket(frame: Uint8Array, originalLength: number, paddedLength: number): void {
    this.#writeWord(frame.length);
    this.#writeWord(originalLength);
    this.#bytes.set(frame, this.#end);
    this.#end += paddedLength;
  }

  #writeWord(value: number): void {
    this.#view.setUint32(this.#end, value, true);
    this.#end += 4;
  }

  #makeRoom(length: number): void {
    if (this.#end + length < this.#bytes.length) return;
    const pending = this.#bytes.subarray(this.#start, this.#end);
    this.#bytes = new Uint8Array(Math.max(BUFFER_BYTES, pending.length + length));
    this.#view = viewOf(this.#bytes);
    this.#bytes.set(pending);
    this.#start = 0;
    this.#end = pending.length;
  }
}

/** Packs two 16-bit fields into one little-endian 32-bit word. */
function packUint16s(first: number, second: number): number {
  return first | (second << 16);
}
