// Infers a capture's format and compression from its file name, and names rotated files.
import { GvnicError } from '../util/errors.js';
import type { CaptureFormat } from './formats/record.js';

/** Compression extensions that we cannot write, each with the program to suggest instead. */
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

const MIN_DIGITS = 6;

export function formatFromName(path: string): CaptureFormat {
  return /\.pcapng(\.gz)?$/i.test(path) ? 'pcapng' : 'pcap';
}

/** Throws for another compression's extension, such as `.xz`, which would misdescribe the file. */
export function nameImpliesGzip(path: string): boolean {
  const extension = /\.(\w+)$/.exec(path)?.[1]?.toLowerCase() ?? '';
  const compressor = compressors.get(extension);
  if (compressor === undefined) return extension === 'gz';
  throw new GvnicError(
    'invalid-option',
    `Cannot write ${path}: its name promises .${extension} compression, and only gzip is written directly. ` +
      `End the name in .gz, or write to a pipe into \`${compressor}\`.`,
  );
}

/** The names of rotated files: `trace.pcap.gz` gives `trace-000001.pcap.gz` and so on. */
export class NumberedNames {
  readonly #stem: string;
  readonly #extension: string;

  constructor(name: string) {
    this.#extension = /(?<!^)(\.[a-z]\w*)?(\.gz)?$/i.exec(name)?.[0] ?? '';
    this.#stem = `${name.slice(0, name.length - this.#extension.length)}-`;
  }

  nameOf(number: number): string {
    const digits = String(number).padStart(MIN_DIGITS, '0');
    // Add an `x` for each digit beyond six. Letters sort after digits, so names stay in order.
    return this.#stem + 'x'.repeat(digits.length - MIN_DIGITS) + digits + this.#extension;
  }

  /** Returns the number in a rotated file's name, or 0 if the name is not in this series. */
  numberOf(name: string): number {
    const number = Number(/^x*(\d{1,15})/.exec(name.slice(this.#stem.length))?.[1] ?? 0);
    return name === this.nameOf(number) ? number : 0;
  }
}
