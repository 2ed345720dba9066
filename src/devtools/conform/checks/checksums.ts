// Catches a driver that misreads what the device says of a received packet's checksum.
import { CheckFailure } from '../result.js';
import type { Check } from './check.js';

/** One size is short enough for a driver to copy, and the other is long and odd. */
const SIZES = [84, 1001];

export const checkChecksums: Check = async ({ traffic }) => {
  for (const size of SIZES) {
    for (const protocol of traffic.protocols) {
      if (await traffic.isAnswered({ protocol, size, checksum: 'wrong' }))
        throw new CheckFailure(
          `The guest answered a ${protocol} probe of ${size} bytes whose checksum was wrong.`,
        );
    }
  }
  const refused = 'The guest ignored probes with a wrong checksum';
  if (!traffic.protocols.includes('udp')) return `${refused}.`;
  await traffic.exchange(SIZES.map((size) => ({ protocol: 'udp', size, checksum: 'absent' })));
  return `${refused}, and answered UDP without one.`;
};
