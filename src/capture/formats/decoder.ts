import { CaptureBuffer } from './capture-buffer.js';
import { isPcapMagic, PcapParser } from './pcap.js';
import { pcapng, PcapngParser } from './pcapng.js';
import { badCapture, type CaptureFormat, type CaptureRecord, type RecordParser } from './record.js';
import { SIGNATURE_BYTES, whyNotACapture } from './signatures.js';

/** Turns the bytes of a pcap or pcapng file, in chunks of any size, into packets. */
export class CaptureDecoder {
  readonly #input: CaptureBuffer;
  #parser: RecordParser | undefined;

  /** `name` is the capture's name in error messages. */
  constructor(name: string) {
    this.#input = new CaptureBuffer(name);
  }

  /** The file's format. Undefined until `next` has read the whole file header. */
  get format(): CaptureFormat | undefined {
    return this.#parser?.headerRead ? this.#parser.format : undefined;
  }

  /** Copies `chunk`, so the caller may reuse it. */
  push(chunk: Uint8Array): void {
    this.#input.push(chunk);
  }

  /** Returns the next packet, valid until the next call, or undefined if more bytes are needed. */
  next(): CaptureRecord | undefined {
    this.#parser ??= this.#chooseParser();
    return this.#parser?.next();
  }

  /** Returns the bytes of the packet that `next` has just returned. The caller may keep them. */
  bytesOf(record: CaptureRecord): Uint8Array {
    return this.#input.keep(record);
  }

  /** Whether a record is only partly read. Valid once `next` has returned undefined. */
  get midRecord(): boolean {
    return this.#input.available > 0 || this.#parser?.betweenRecords === false;
  }

  /** Returns the error to throw for a file that ended before its header was complete. */
  missingHeaderError(): Error {
    return this.#parser ? truncatedHeaderError(this.#input.name) : this.#notACaptureError();
  }

  #chooseParser(): RecordParser | undefined {
    const input = this.#input;
    if (input.available < SIGNATURE_BYTES) return undefined;
    if (input.uint32(0) === pcapng.block.section) return new PcapngParser(input);
    if (isPcapMagic(input.uint32(0, true)) || isPcapMagic(input.uint32(0, false))) {
      return new PcapParser(input);
    }
    throw this.#notACaptureError();
  }

  #notACaptureError(): Error {
    const input = this.#input;
    const start = input.slice(0, Math.min(input.available, SIGNATURE_BYTES));
    return badCapture(input.name, whyNotACapture(start));
  }
}

export function truncatedHeaderError(name: string): Error {
  return badCapture(
    name,
    'is cut off inside its header, before any packet. Copy or record it again.',
  );
}
