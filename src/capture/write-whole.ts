// When stdout is a regular file, Node calls write(2) once and ignores a short write. If the disk
// fills, the last bytes are silently lost. These helpers let callers write stdout themselves.
import { fstatSync, writeSync } from 'node:fs';

export function isRedirectedToFile(stream: unknown): boolean {
  return stream === process.stdout && fstatSync(process.stdout.fd).isFile();
}

/** Retries short writes. Calls `onWritten` after each write, so progress is known on failure. */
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
