import { roundUp, viewOf } from '../../util/bytes.js';
import { LINK_ETHERNET } from './links.js';
import { pcap } from './pcap.js';
import { pcapng } from './pcapng.js';
import type { CaptureFormat } from './record.js';

const BUFFER_BYTES = 512 * 1024;
const NANOSECOND_DIGITS = 9;

/** Whole packets, as a file holds them. */
export interface Batch {
  readonly bytes: Uint8Array;
  /** The offset after each packet. */
  readonly ends: readonly number[];
}

/** Collects Ethernet frames as the bytes of a little-endian capture. */
export class CaptureEncoder {
  /** What each file starts with. */
  readonly header: Uint8Array;

  readonly #format: CaptureFormat;
  readonly #snapLength: number;
  #ends: number[] = [];
  #bytes: Uint8Array = new Uint8Array(0);
  #view = viewOf(this.#bytes);
  #start = 0;
  #end = 0;

  constructor(format: CaptureFormat, snapLength: number) {
    this.#format = format;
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

  /** How many bytes `add` would take for this frame. */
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
      this.#word(seconds);
      this.#word(Math.floor(nanoseconds / 1000));
      this.#packet(kept, originalLength, kept.length);
    } else {
      const ticks = BigInt(seconds) * 1_000_000_000n + BigInt(nanoseconds);
      this.#word(pcapng.block.packet);
      this.#word(size);
      this.#word(0); // The only interface.
      this.#word(Number(ticks >> 32n));
      this.#word(Number(ticks & 0xffff_ffffn));
      this.#packet(kept, originalLength, roundUp(kept.length, 4));
      this.#word(size);
    }
    this.#ends.push(this.length);
  }

  /** What was added since the last call. Its bytes are never written again. */
  take(): Batch {
    const batch = { bytes: this.#bytes.subarray(this.#start, this.#end), ends: this.#ends };
    this.#start = this.#end;
    this.#ends = [];
    return batch;
  }

  /** Microseconds, which every reader knows. */
  #addPcapHeader(): void {
    const version = pair(pcap.majorVersion, pcap.minorVersion);
    const words = [pcap.microsecondMagic, version, 0, 0, this.#snapLength, LINK_ETHERNET];
    for (const word of words) this.#word(word);
  }

  #addPcapngHeader(): void {
    const { block, option, byteOrderMagic, majorVersion } = pcapng;
    const unknownLength = [0xffff_ffff, 0xffff_ffff];
    const options = [pair(option.timeResolution, 1), NANOSECOND_DIGITS, pair(option.end, 0)];
    this.#block(block.section, [byteOrderMagic, pair(majorVersion, 0), ...unknownLength]);
    this.#block(block.interface, [pair(LINK_ETHERNET, 0), this.#snapLength, ...options]);
  }

  #block(type: number, body: number[]): void {
    const length = (body.length + 3) * 4;
    for (const word of [type, length, ...body, length]) this.#word(word);
  }

  /** Both formats give the captured length, the original length, and then the bytes. */
  #packet(frame: Uint8Array, originalLength: number, room: number): void {
    this.#word(frame.length);
    this.#word(originalLength);
    this.#bytes.set(frame, this.#end);
    this.#end += room;
  }

  #word(value: number): void {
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

/** Two 16-bit fields as one little-endian word. */
function pair(first: number, second: number): number {
  return first | (second << 16);
}
