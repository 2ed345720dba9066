import {
  statName,
  stats,
  statsBufferLength,
  statsEntry,
  statsHeader,
} from '../../../protocol/admin.js';
import { nameOf } from '../../../protocol/struct.js';
import type { DmaRegion, DmaScope } from '../../memory/dma.js';
import { orAsLinux, tolerateRefusal } from './commands.js';
import { command, type Admin } from './queue.js';

/** Packets that the device dropped before the driver saw them, over all RX queues. */
export type DeviceStats = Record<keyof typeof statName, number>;

const INTERVAL_MS = 1000;

export function noDeviceStats(): DeviceStats {
  return { rxQueueDrops: 0, rxNoBufferDrops: 0, rxOversizeDrops: 0, rxChecksumDrops: 0 };
}

/** The buffer that the device reports into. As in Linux, it has room for every queue there can be. */
export class StatsBuffer {
  readonly #region: DmaRegion;

  constructor(scope: DmaScope, maxQueues: number) {
    this.#region = scope.allocate(statsBufferLength(maxQueues));
  }

  /** As in Linux, a device that keeps no statistics is still usable. */
  attach(admin: Admin): Promise<void> {
    const { address, bytes } = this.#region;
    const send = (intervalMs: number): Promise<void> =>
      admin.run(command('reportStats', { address, length: bytes.length, intervalMs }));
    return orAsLinux(send, INTERVAL_MS, stats.linuxIntervalMs).catch(tolerateRefusal);
  }

  /** Versions of Linux disagree on where the device's entries lie, so go by their names. */
  addTo(totals: DeviceStats): void {
    const { bytes, view } = this.#region;
    for (let at = statsHeader.size; at < bytes.length; at += statsEntry.size) {
      if (view.getUint32(at + statsEntry.fields.name.offset) === 0) continue;
      const { name, value } = statsEntry.decode(bytes, at);
      const known = nameOf(statName, name);
      if (known !== undefined) totals[known] += value;
    }
  }
}
