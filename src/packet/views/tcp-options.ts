import { viewOf } from '../../util/bytes.js';

/** The options of a TCP header. A field is absent if the header lacks that option. */
export interface TcpOptions {
  /** The maximum segment size, in bytes. */
  readonly mss?: number;
  /** The number of bits by which the sender's later windows are shifted. */
  readonly windowScale?: number;
  /** True if the sender accepts selective acknowledgments. */
  readonly sackPermitted?: true;
  /** The ranges of sequence numbers that are acknowledged selectively. `end` is exclusive. */
  readonly sack?: readonly { readonly start: number; readonly end: number }[];
  /** The sender's timestamp (`value`), and the timestamp that it echoes (`echo`). */
  readonly timestamps?: { readonly value: number; readonly echo: number };
  /** Options of any other kind, or of the wrong length. `data` follows the kind and length. */
  readonly other?: readonly { readonly kind: number; readonly data: Uint8Array }[];
}

const kinds = {
  end: 0,
  noOperation: 1,
  mss: 2,
  windowScale: 3,
  sackPermitted: 4,
  sack: 5,
  timestamps: 8,
} as const;
const SACK_BLOCK = 8;

/** Parses a header's options, up to the first whose length makes no sense. */
export function tcpOptionsOf(bytes: Uint8Array): TcpOptions {
  let options: TcpOptions = {};
  for (let at = 0; at < bytes.length && bytes[at] !== kinds.end;) {
    const kind = bytes[at]!;
    if (kind === kinds.noOperation) {
      at++;
      continue;
    }
    const length = bytes[at + 1] ?? 0;
    if (length < 2 || at + length > bytes.length) break;
    const data = bytes.subarray(at + 2, at + length);
    const parsed = parseOption(kind, data) ?? { other: [...(options.other ?? []), { kind, data }] };
    options = { ...options, ...parsed };
    at += length;
  }
  return options;
}

function parseOption(kind: number, data: Uint8Array): TcpOptions | undefined {
  const { length } = data;
  const view = viewOf(data);
  if (kind === kinds.mss && length === 2) return { mss: view.getUint16(0) };
  if (kind === kinds.windowScale && length === 1) return { windowScale: view.getUint8(0) };
  if (kind === kinds.sackPermitted && length === 0) return { sackPermitted: true };
  if (kind === kinds.timestamps && length === 8)
    return { timestamps: { value: view.getUint32(0), echo: view.getUint32(4) } };
  if (kind !== kinds.sack || length === 0 || length % SACK_BLOCK !== 0) return undefined;
  const sack = Array.from({ length: length / SACK_BLOCK }, (_, block) => ({
    start: view.getUint32(block * SACK_BLOCK),
    end: view.getUint32(block * SACK_BLOCK + 4),
  }));
  return { sack };
}
