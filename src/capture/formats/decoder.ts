import { Input } from './capture-buffer.js';
import { isPcapMagic, PcapParser } from './pcap.js';
import { pcapng, PcapngParser } from './pcapng.js';
import { badCapture, type CaptureFormat, type CaptureRecord, type RecordParser } from './record.js';
import { SIGNATURE_BYTES, whyNoCapture } from './signatures.js';

/** Turns the bytes of a pcap or pcapng file, in chunks of any size, into packets. */
export class CaptureDecoder {
  readonly #input: Input;
  #parser: RecordParser | undefined;

  /** `name` is what errors call the capture. */
  constructor(name: string) {
    this.#input = new Input(name);
  }

  /** Known once `next` has read the whole file header. */
  get format(): CaptureFormat | undefined {
    return this.#parser?.started ? this.#parser.format : undefined;
  }

  /** Copies `chunk`, so the caller may reuse it. */
  push(chunk: Uint8Array): void {
    this.#input.push(chunk);
  }

  /** The next packet, or nothing if more bytes are needed. */
  next(): CaptureRecord | undefined {
    this.#parser ??= this.#chooseParser();
    return this.#parser?.next();
  }

  /** Whether a file that ended here, with `next` run dry, would be cut off. */
  get midRecord(): boolean {
    return this.#input.available > 0 || this.#parser?.betweenRecords === false;
  }

  /** What is wrong with a file that ended before its `format` was known. */
  noHeader(): Error {
    return this.#parser ? cutInHeader(this.#input.name) : this.#noCapture();
  }

  #chooseParser(): RecordParser | undefined {
    const input = this.#input;
    if (input.available < SIGNATURE_BYTES) return undefined;
    if (input.uint32(0) === pcapng.block.section) return new PcapngParser(input);
    if (isPcapMagic(input.uint32(0, true)) || isPcapMagic(input.uint32(0, false))) {
      return new PcapParser(input);
    }
    throw this.#noCapture();
  }

  #noCapture(): Error {
    const input = this.#input;
    const start = input.slice(0, Math.min(input.available, SIGNATURE_BYTES));
    return badCapture(input.name, whyNoCapture(start));
  }
}

export function cutInHeader(name: string): Error {
  return badCapture(
    name,
    'is cut off inside its header, before any packet. Copy or record it again.',
  );
}
