import {
  statName,
  stats,
  statsBufferLength,
  statsEntry,
  statsHeader,
} from '../../../protocol/admin.js';
import { nameOf } from '../../../protocol/struct.js';
import type { DmaRegion, DmaScope } from '../../memory/dma.js';
import { sendWithLinuxFallback, tolerateRefusal } from './commands.js';
import { command, type Admin } from './queue.js';

/**
 * Counts the packets that the device dropped before the driver saw them.
 *
 * - `rxQueueDrops`: the total, which the driver takes to include the three counts below.
 * - `rxNoBufferDrops`: no RX buffer was posted.
 * - `rxOversizeDrops`: the packet was too long.
 * - `rxChecksumDrops`: a checksum was wrong.
 */
export type DeviceStats = Record<keyof typeof statName, number>;

const INTERVAL_MS = 1000;

export function noDeviceStats(): DeviceStats {
  return { rxQueueDrops: 0, rxNoBufferDrops: 0, rxOversizeDrops: 0, rxChecksumDrops: 0 };
}

/** The DMA buffer for the device's statistics. As in Linux, it is sized for the maximum queues. */
export class StatsBuffer {
  readonly #region: DmaRegion;

  constructor(scope: DmaScope, maxQueues: number) {
    this.#region = scope.allocate(statsBufferLength(maxQueues));
  }

  /** Gives the buffer to the device. As in Linux, a device that refuses it is still usable. */
  attach(admin: Admin): Promise<void> {
    const { address, bytes } = this.#region;
    const send = (intervalMs: number): Promise<void> =>
      admin.run(command('reportStats', { address, length: bytes.length, intervalMs }));
    return sendWithLinuxFallback(send, INTERVAL_MS, stats.linuxIntervalMs).catch(tolerateRefusal);
  }

  /**
   * Adds the device's report to the counts of each queue id. As in DPDK, an entry's name and queue
   * id say what it counts, because Linux versions disagree on the position of the entries.
   */
  addTo(queues: Map<number, DeviceStats>): void {
    const { bytes, view } = this.#region;
    for (let at = statsHeader.size; at < bytes.length; at += statsEntry.size) {
      if (view.getUint32(at + statsEntry.fields.name.offset) === 0) continue;
      const { name, queueId, value } = statsEntry.decode(bytes, at);
      const known = nameOf(statName, name);
      if (known === undefined) continue;
      const counts = queues.get(queueId) ?? noDeviceStats();
      counts[known] += value;
      queues.set(queueId, counts);
    }
  }
}
