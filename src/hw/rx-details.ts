import type { RxBatch } from './rx-batch.js';

/** `good` if the IP and the transport checksum are both right, `unknown` if the device did not say. */
export type ChecksumStatus = 'good' | 'bad' | 'unknown';
export type L3 = 'ipv4' | 'ipv6' | 'other';
export type L4 = 'tcp' | 'udp' | 'icmp' | 'sctp' | 'other';

/** Where a ring keeps a packet's raw words in `RxBatch.details`. They are decoded only on demand.
 * `offloads` has the segment length of a coalesced packet, and above that a split header's length. */
export const detail = { hash: 0, type: 1, status: 2, time: 3, offloads: 4, words: 5 } as const;

const WORDS = detail.words;

/** Reads what the device said of a packet, in one format's encoding. */
export interface RxDecoder {
  l3(batch: RxBatch, index: number): L3;
  l4(batch: RxBatch, index: number): L4;
  checksum(batch: RxBatch, index: number): ChecksumStatus;
  timestamp(batch: RxBatch, index: number): bigint | undefined;
}

export function wordOf(batch: RxBatch, index: number, which: number): number {
  return batch.details[index * WORDS + which]!;
}
