// Guesses why a value that the device refused is wrong. Each function returns a sentence, or nothing.
import { hex } from '../../util/bytes.js';

/** Reverses the `width` bytes of a number. An address with its bytes swapped is exact as a double. */
function swapBytes(value: number, width: number): number {
  let [rest, swapped] = [BigInt(value), 0n];
  for (let byte = 0; byte < width; byte++, rest >>= 8n) swapped = (swapped << 8n) | (rest & 0xffn);
  return Number(swapped);
}

/** Blames byte order if the device would have accepted the value with its bytes swapped. */
export function byteOrderCause(
  value: number,
  width: number,
  accepts: (value: number) => boolean,
  format: (value: number) => string = String,
): string | undefined {
  const swapped = swapBytes(value, width);
  if (swapped === value || !accepts(swapped)) return undefined;
  return `${format(value)} is ${format(swapped)} with its bytes swapped.`;
}

/** Explains an address that the device cannot reach. */
export function addressCause(address: number, accepts: (address: number) => boolean): string {
  if (address === 0) return 'The address was probably never filled in.';
  // Swapped halves make a number so large that it has lost its low bits, so try each value of them.
  const halves = Array.from(
    { length: address > Number.MAX_SAFE_INTEGER ? 2048 : 1 },
    (_, lost) => ((address % 2 ** 32) + lost) * 2 ** 32 + Math.floor(address / 2 ** 32),
  ).find((each) => accepts(each));
  return (
    byteOrderCause(address, 8, accepts, hex) ??
    (halves === undefined
      ? 'The device takes a bus address, not a virtual one, of memory that is mapped for it.'
      : `It is ${hex(halves)} with its 32-bit halves swapped.`)
  );
}

export function ringSizeCause(size: number): string {
  return `The queue was created with ${size} entries, and the driver seems to use more.`;
}
