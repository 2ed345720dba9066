// Explains a queue's doorbell value that the device cannot take.
import type { FindingPlace } from '../violation.js';
import { byteOrderCause, ringSizeCause } from './causes.js';

/** A GQI doorbell counts descriptors since the queue was created. `head` is the device's count. */
export function badGqiDoorbell(
  wireValue: number,
  last: number,
  head: number,
  size: number,
): FindingPlace {
  const value = wireValue >>> 0;
  const fits = (each: number): boolean => ((each - last) | 0) >= 0 && ((each - head) | 0) <= size;
  const otherCause =
    ((value - last) | 0) < 0
      ? 'A GQI doorbell is a count that runs on, and does not wrap with the ring.'
      : ringSizeCause(size);
  return { field: 'doorbell', value, cause: byteOrderCause(value, 4, fits) ?? otherCause };
}

/** A DQO doorbell is the index of the next free entry. */
export function badDqoDoorbell(wireValue: number, size: number): FindingPlace {
  const value = wireValue >>> 0;
  const otherCause =
    value < size
      ? 'A DQO ring must keep one entry free, or a full ring looks empty.'
      : `A DQO doorbell is an index that wraps with the ring. ${ringSizeCause(size)}`;
  const cause = byteOrderCause(value, 4, (each) => each < size) ?? otherCause;
  return { field: 'doorbell', value, cause };
}
