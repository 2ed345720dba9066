// Says how a frame that an app sent differs from the one that was expected.
import { headersOf } from '../../../packet/headers.js';

/** The most fields, and the most bytes, that a description lists. */
const MAX_LISTED = 6;
/** The most expected frames to compare one wrong frame with. */
const MAX_CANDIDATES = 2000;
/** These fields repeat what the other fields or the bytes say. */
const REPEATED_FIELDS = new Set(['payload', 'checksumIsRight']);

/** The part of a frame that is compared, and where that starts in the frame. */
function partOf(frame: Uint8Array, payloadOnly: boolean): { bytes: Uint8Array; start: number } {
  const { tcp, udp } = headersOf(frame);
  const bytes = (payloadOnly ? (tcp ?? udp)?.payload : undefined) ?? frame;
  return { bytes, start: bytes.byteOffset - frame.byteOffset };
}

function differingOffsets(one: Uint8Array, other: Uint8Array): number[] {
  const offsets: number[] = [];
  for (let at = 0; at < Math.min(one.length, other.length); at++)
    if (one[at] !== other[at]) offsets.push(at);
  return offsets;
}

/** Compares `actual` with the nearest of `candidates`, which must not be empty. */
export function describeDifference(
  actual: Uint8Array,
  candidates: readonly Uint8Array[],
  payloadOnly: boolean,
): string {
  const { bytes, start } = partOf(actual, payloadOnly);
  const comparisons = candidates.slice(0, MAX_CANDIDATES).map((frame) => {
    const wanted = partOf(frame, payloadOnly).bytes;
    const offsets = differingOffsets(bytes, wanted);
    return {
      frame,
      wanted,
      offsets,
      distance: offsets.length + Math.abs(bytes.length - wanted.length),
    };
  });
  const { frame, wanted, offsets } = comparisons.reduce((best, next) =>
    next.distance < best.distance ? next : best,
  );
  const what = payloadOnly ? "the payload's length" : 'the length';
  const parts = [
    bytes.length === wanted.length ? '' : `${what} is ${bytes.length}, not ${wanted.length}`,
    payloadOnly ? '' : listed(differingFields(actual, frame)),
    listed(
      offsets.map((at) => `byte ${start + at} is ${hex(bytes[at]!)}, not ${hex(wanted[at]!)}`),
    ),
  ];
  return `Against the nearest expected frame, ${parts.filter(Boolean).join('; ')}.`;
}

function differingFields(actual: Uint8Array, expected: Uint8Array): string[] {
  const [is, should] = [fieldsOf(actual), fieldsOf(expected)];
  return [...new Set([...is.keys(), ...should.keys()])]
    .filter((name) => is.get(name) !== should.get(name))
    .map((name) => `${name} is ${is.get(name) ?? 'absent'}, not ${should.get(name) ?? 'absent'}`);
}

/** Returns each header field as text, by a name such as `ip.ttl`. */
function fieldsOf(frame: Uint8Array): Map<string, string> {
  const headers = JSON.parse(JSON.stringify(headersOf(frame))) as Record<string, object>;
  const fields = new Map<string, string>();
  for (const [header, view] of Object.entries(headers)) {
    for (const [name, value] of Object.entries(view)) {
      if (!REPEATED_FIELDS.has(name))
        fields.set(`${header}.${name}`, typeof value === 'string' ? value : JSON.stringify(value));
    }
  }
  return fields;
}

function listed(items: readonly string[]): string {
  const more = items.length > MAX_LISTED ? [`and ${items.length - MAX_LISTED} more`] : [];
  return [...items.slice(0, MAX_LISTED), ...more].join('; ');
}

const hex = (byte: number): string => `0x${byte.toString(16).padStart(2, '0')}`;
