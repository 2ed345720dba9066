import { dqoRxCompletion } from '../../protocol/dqo.js';
import { isDqo } from '../../protocol/formats.js';
import { gqi, gqiRxDescriptor } from '../../protocol/gqi.js';
import type { PairDescription } from './queue-pair.js';

/** Counts the complete packets left in a stopped RX ring after `read` completions were consumed. */
export function countUnreadPackets(
  { format, rx: { size } }: PairDescription,
  ring: Uint8Array,
  read: number,
): number {
  let packets = 0;
  for (let position = read; position < read + size; position++) {
    if (isDqo(format)) {
      const entry = dqoRxCompletion.decode(ring, (position % size) * dqoRxCompletion.size);
      if (entry.generation === Math.floor(position / size) % 2) break;
      packets += entry.endOfPacket;
    } else {
      const entry = gqiRxDescriptor.decode(ring, (position % size) * gqiRxDescriptor.size);
      if (entry.sequence !== gqi.firstSequence + (position % gqi.lastSequence)) break;
      packets += 1 - entry.continues;
    }
  }
  return packets;
}
