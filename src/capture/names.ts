// What a capture's name says, and the names of its numbered files.
import { GvnicError } from '../util/errors.js';
import type { CaptureFormat } from './formats/record.js';

/** By extension, the program that writes it from a pipe. */
const compressors = new Map([
  ['zst', 'zstd'],
  ['zstd', 'zstd'],
  ['xz', 'xz'],
  ['lzma', 'lzma'],
  ['bz2', 'bzip2'],
  ['lz4', 'lz4'],
  ['lz', 'lzip'],
  ['lzo', 'lzop'],
  ['br', 'brotli'],
  ['zip', 'zip'],
  ['7z', '7z a -si'],
  ['rar', 'rar a -si'],
]);

const DIGITS = 6;

export function formatOf(path: string): CaptureFormat {
  return /\.pcapng(\.gz)?$/i.test(path) ? 'pcapng' : 'pcap';
}

/** Refuses a name that promises another compression, which would fool whoever opens the file. */
export function promisesGzip(path: string): boolean {
  const extension = /\.(\w+)$/.exec(path)?.[1]?.toLowerCase() ?? '';
  const compressor = compressors.get(extension);
  if (compressor === undefined) return extension === 'gz';
  throw new GvnicError(
    'invalid-option',
    `Cannot write ${path}: its name promises .${extension} compression, and only gzip is written directly. ` +
      `End the name in .gz, or write to a pipe into \`${compressor}\`.`,
  );
}

/** `trace.pcap.gz` gives `trace-000001.pcap.gz` and so on. */
export class NumberedNames {
  readonly #stem: string;
  readonly #extension: string;

  constructor(name: string) {
    this.#extension = /(?<!^)(\.[a-z]\w*)?(\.gz)?$/i.exec(name)?.[0] ?? '';
    this.#stem = `${name.slice(0, name.length - this.#extension.length)}-`;
  }

  nameOf(number: number): string {
    const digits = String(number).padStart(DIGITS, '0');
    // A letter sorts after every digit, so one for each extra digit keeps the order.
    return this.#stem + 'x'.repeat(digits.length - DIGITS) + digits + this.#extension;
  }

  /** 0 for a name that is not one of these. */
  numberOf(name: string): number {
    const number = Number(/^x*(\d{1,15})/.exec(name.slice(this.#stem.length))?.[1] ?? 0);
    return name === this.nameOf(number) ? number : 0;
  }
}
