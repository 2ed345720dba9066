// The plainest check, which every boot starts with.
import { protocols } from '../probes.js';
import { SMALL_SIZE } from '../traffic.js';
import type { Check } from './check.js';

const PROBES = 32;

export const checkEcho: Check = async ({ traffic }) => {
  // The guest has answered in one protocol. It may speak the other too.
  for (const protocol of protocols)
    if (!traffic.protocols.includes(protocol)) traffic.send({ protocol, size: SMALL_SIZE });
  const small = (count: number): number[] => Array<number>(count).fill(SMALL_SIZE);
  // A guest may lose a frame while it is still setting its interface up.
  await traffic.exchangeWithRetries(traffic.ofSizes(small(4)));
  await traffic.exchange(traffic.ofSizes(small(PROBES)));
  return `The guest answered ${PROBES} probes in a row, by ${traffic.protocols.join(' and ')}.`;
};
