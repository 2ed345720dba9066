import fc from 'fast-check';
import { expect, test } from 'vitest';
import { splitTicks, tickRateOf } from '../../../src/capture/formats/ticks.js';

const half = fc.oneof(fc.nat(0xffff_ffff), fc.constantFrom(0, 0xffff, 0xffff_ffff));
const resolution = fc.oneof(fc.nat(12), fc.integer({ min: 0x80, max: 0x8c }), fc.nat(0xff));

test('a pcapng timestamp is split as exact arithmetic splits it, at any resolution', () => {
  const property = fc.property(half, half, resolution, (high, low, option) => {
    const rate = (option & 0x80 ? 2n : 10n) ** BigInt(option & 0x7f);
    const ticks = BigInt(high) * 2n ** 32n + BigInt(low);
    const time = { seconds: 0, nanoseconds: 0 };
    splitTicks(high, low, tickRateOf(option), time);
    expect(time).toEqual({
      seconds: Number(ticks / rate),
      nanoseconds: Number(((ticks % rate) * 10n ** 9n) / rate),
    });
  });
  fc.assert(property, { numRuns: 3000 });
});
