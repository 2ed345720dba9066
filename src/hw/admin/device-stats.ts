import { statName, stats, statsEntry, statsHeader } from '../../protocol/admin.js';
import { nameOf } from '../../protocol/struct.js';
import { command, type Command } from './queue.js';
import type { DmaRegion, DmaScope } from '../memory/dma.js';

/** Packets that the device dropped before the driver saw them, over all RX queues. */
export type DeviceStats = Record<keyof typeof statName, number>;

const INTERVAL_MS = 1000;

export function noDeviceStats(): DeviceStats {
  return { rxQueueDrops: 0, rxNoBufferDrops: 0, rxOversizeDrops: 0, rxChecksumDrops: 0 };
}

/** The buffer that the device reports into. Its entries end at the buffer's end. */
export class StatsBuffer {
  readonly attach: Command;
  readonly #region: DmaRegion;
  readonly #entries: number;

  constructor(scope: DmaScope, queues: number) {
    const { driverEntriesPerTx, driverEntriesPerRx, deviceEntriesPerRx } = stats;
    this.#entries = queues * deviceEntriesPerRx;
    const length =
      statsHeader.size +
      statsEntry.size * (queues * (driverEntriesPerTx + driverEntriesPerRx) + this.#entries);
    this.#region = scope.allocate(length);
    this.attach = command('reportStats', {
      address: this.#region.address,
      length,
      intervalMs: INTERVAL_MS,
    });
  }

  addTo(totals: DeviceStats): void {
    const { bytes } = this.#region;
    for (const { name, value } of statsEntry.decodeArray(
      bytes,
      this.#entries,
      bytes.length - this.#entries * statsEntry.size,
    )) {
      const known = nameOf(statName, name);
      if (known !== undefined) totals[known] += value;
    }
  }
}
