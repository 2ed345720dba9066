import { roundUp, viewOf } from '../../../util/bytes.js';
import { LINK_ETHERNET } from './links.js';
import { pcap } from './pcap.js';
import { pcapng } from './pcapng.js';
import { MAX_PACKET_BYTES, type CaptureFormat } from './record.js';

const BUFFER_BYTES = 512 * 1024;
const NANOSECOND_DIGITS = 9;

/** Collects Ethernet frames as the bytes of a little-endian capture, starting with its header. */
export class CaptureEncoder {
  readonly #format: CaptureFormat;
  #bytes: Uint8Array = new Uint8Array(0);
  #view = viewOf(this.#bytes);
  #start = 0;
  #end = 0;

  constructor(format: CaptureFormat) {
    this.#format = format;
    this.#makeRoom(0);
    if (format === 'pcap') this.#addPcapHeader();
    else this.#addPcapngHeader();
  }

  /** How many bytes `take` would return. */
  get length(): number {
    return this.#end - this.#start;
  }

  add(frame: Uint8Array, seconds: number, nanoseconds: number): void {
    const padded = roundUp(frame.length, 4);
    const blockLength = pcapng.packetHeader + padded + pcapng.trailer;
    this.#makeRoom(blockLength);
    if (this.#format === 'pcap') {
      this.#word(seconds);
      this.#word(Math.floor(nanoseconds / 1000));
      this.#packet(frame, frame.length);
      return;
    }
    const ticks = BigInt(seconds) * 1_000_000_000n + BigInt(nanoseconds);
    this.#word(pcapng.block.packet);
    this.#word(blockLength);
    this.#word(0); // The only interface.
    this.#word(Number(ticks >> 32n));
    this.#word(Number(ticks & 0xffff_ffffn));
    this.#packet(frame, padded);
    this.#word(blockLength);
  }

  /** The bytes added since the last call. They are never written again. */
  take(): Uint8Array {
    const taken = this.#bytes.subarray(this.#start, this.#end);
    this.#start = this.#end;
    return taken;
  }

  /** Microseconds, which every reader knows. */
  #addPcapHeader(): void {
    const version = pair(pcap.majorVersion, pcap.minorVersion);
    const words = [pcap.microsecondMagic, version, 0, 0, MAX_PACKET_BYTES, LINK_ETHERNET];
    for (const word of words) this.#word(word);
  }

  #addPcapngHeader(): void {
    const { block, option, byteOrderMagic, majorVersion } = pcapng;
    const unknownLength = [0xffff_ffff, 0xffff_ffff];
    const options = [pair(option.timeResolution, 1), NANOSECOND_DIGITS, pair(option.end, 0)];
    this.#block(block.section, [byteOrderMagic, pair(majorVersion, 0), ...unknownLength]);
    this.#block(block.interface, [pair(LINK_ETHERNET, 0), MAX_PACKET_BYTES, ...options]);
  }

  #block(type: number, body: number[]): void {
    const length = (body.length + 3) * 4;
    for (const word of [type, length, ...body, length]) this.#word(word);
  }

  /** Both formats give the captured length, the original length, and then the bytes. */
  #packet(frame: Uint8Array, room: number): void {
    this.#word(frame.length);
    this.#word(frame.length);
    this.#bytes.set(frame, this.#end);
    this.#end += room;
  }

  #word(value: number): void {
    this.#view.setUint32(this.#end, value, true);
    this.#end += 4;
  }

  #makeRoom(length: number): void {
    if (this.#end + length < this.#bytes.length) return;
    const pending = this.take();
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
