// Identifies a file by its first bytes, so that the error for a non-capture can suggest a fix.

/** Enough bytes to tell apart pcap, pcapng and the compressed formats below. */
export const SIGNATURE_BYTES = 4;

const unpackAdvice = (kind: string, command: string): string =>
  `is compressed with ${kind}, and only gzip is read directly. Unpack it first, or pipe it in from \`${command}\`.`;

const otherFormats: readonly (readonly [signature: string, problem: string])[] = [
  ['\x28\xb5\x2f\xfd', unpackAdvice('zstd', 'zstd -dc')],
  ['\xfd7zX', unpackAdvice('xz', 'xz -dc')],
  ['BZh', unpackAdvice('bzip2', 'bzip2 -dc')],
  ['\x04\x22\x4d\x18', unpackAdvice('lz4', 'lz4 -dc')],
  ['PK\x03\x04', 'is a zip archive. Unpack it first, or pipe the capture in from `unzip -p`.'],
  [
    '\x1f\x8b',
    'is gzipped twice or more, and only one layer is read. Unpack the others with `gzip -d`.',
  ],
];

function startsWith(bytes: Uint8Array, signature: string): boolean {
  return String.fromCharCode(...bytes.subarray(0, signature.length)) === signature;
}

export function isGzip(start: Uint8Array): boolean {
  return startsWith(start, '\x1f\x8b');
}

/** Explains why a file is neither pcap nor pcapng. The text follows the file's name in an error. */
export function whyNotACapture(start: Uint8Array): string {
  if (start.length === 0)
    return 'is empty. Check that the program that wrote it captured anything.';
  const otherFormat = otherFormats.find(([signature]) => startsWith(start, signature));
  if (otherFormat) return otherFormat[1];
  const shown = Array.from(start, (byte) => byte.toString(16).padStart(2, '0')).join(' ');
  return (
    `is not a pcap or pcapng capture: it starts with the bytes ${shown}. ` +
    'Record one with `tcpdump -w`, or convert another capture format with `editcap -F pcapng`.'
  );
}
