// Node writes once to a standard output that is a regular file, and takes a short write for a whole
// one. On a disk that fills, the last bytes would be lost without a word.
import { fstatSync, writeSync } from 'node:fs';

export function isRedirectedToFile(stream: unknown): boolean {
  return stream === process.stdout && fstatSync(process.stdout.fd).isFile();
}

/** `onWritten` hears of each part, also before a failure. */
export function writeWhole(
  fd: number,
  bytes: Uint8Array,
  onWritten?: (length: number) => void,
): void {
  for (let at = 0; at < bytes.length;) {
    const length = writeSync(fd, bytes, at);
    at += length;
    onWritten?.(length);
  }
}
