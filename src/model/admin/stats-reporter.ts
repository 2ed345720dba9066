import {
  statName,
  stats,
  statsBufferLength,
  statsEntry,
  statsHeader,
  type CommandFields,
} from '../../protocol/admin.js';
import { recordOrRethrow } from '../device-context.js';
import type { Firmware } from '../firmware.js';
import { checkArg } from './refusal.js';

const MAX_BUFFER_BYTES = 1024 * 1024;
const MAX_TIMER_MS = 2 ** 31 - 1;

/** Starts periodic reports into the driver's buffer. A length of 0 only stops earlier reports. */
export function reportStats(firmware: Firmware, fields: CommandFields<'reportStats'>): void {
  const { context, statsTimer } = firmware;
  const { address, length, intervalMs } = fields;
  if (length === 0) return statsTimer.clear();
  const queues = (firmware.resources?.blocks.length ?? 0) / 2;
  firmware.checkOptionalCommand();
  firmware.checkLinuxValue(
    intervalMs === stats.linuxIntervalMs && length >= statsBufferLength(queues),
  );
  statsTimer.clear();
  checkArg(
    length >= statsHeader.size && length <= MAX_BUFFER_BYTES,
    `a statistics buffer of ${length} bytes`,
  );
  context.space.check(address, length, 'write');
  const refresh = (): void => {
    try {
      writeStats(firmware, address, length);
      if (intervalMs > 0) statsTimer.after(Math.min(intervalMs, MAX_TIMER_MS), refresh);
    } catch (error) {
      recordOrRethrow(context, error);
    }
  };
  refresh();
}

/**
 * Writes the device's statistics at the end of the buffer. It writes nothing if no RX queue exists,
 * which matters because DPDK frees the buffer when it stops.
 */
function writeStats({ context, resources }: Firmware, address: number, length: number): void {
  const queues = resources?.rx.filter((queue) => queue !== undefined) ?? [];
  const entries = queues.flatMap(({ setup: { id: queueId }, noBufferDrops, oversizeDrops }) => [
    { queueId, name: statName.rxQueueDrops, value: noBufferDrops + oversizeDrops },
    { queueId, name: statName.rxNoBufferDrops, value: noBufferDrops },
    { queueId, name: statName.rxOversizeDrops, value: oversizeDrops },
    // This count stays 0: packets with bad checksums are flagged and delivered, not dropped.
    { queueId, name: statName.rxChecksumDrops, value: 0 },
  ]);
  const bytes = statsEntry.encodeArray(entries);
  if (statsHeader.size + bytes.length > length || !context.busMaster) return;
  context.space.write(address + length - bytes.length, bytes);
}
