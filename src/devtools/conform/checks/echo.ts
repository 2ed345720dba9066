// The plainest check, which every boot starts with.
import { protocols } from '../probes.js';
import { SMALL_SIZE } from '../traffic.js';
import type { Check } from './check.js';

const PROBES = 32;
/** A kernel answers ping before its UDP server has started, so the other protocol gets this long. */
const SECOND_PROTOCOL_MS = 1000;

export const checkEcho: Check = async ({ traffic }) => {
  await traffic.probeUntil(() => traffic.protocols.length === protocols.length, SECOND_PROTOCOL_MS);
  const small = (count: number): number[] => Array<number>(count).fill(SMALL_SIZE);
  // A guest may lose a frame while it is still setting its interface up.
  await traffic.exchangeWithRetries(traffic.ofSizes(small(4)));
  await traffic.exchange(traffic.ofSizes(small(PROBES)));
  return `The guest answered ${PROBES} probes in a row, by ${traffic.protocols.join(' and ')}.`;
};
