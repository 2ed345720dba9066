// The admin commands that need no restart: they are sent at bring-up, and again when asked.
import { roundUp } from '../../util/bytes.js';
import {
  driverParameter,
  extendedOpcode,
  linkSpeed,
  nicTimestampReport,
  statName,
  stats,
  statsEntry,
  statsHeader,
} from '../../protocol/admin.js';
import { PAGE_SIZE } from '../../protocol/pci.js';
import { ALL_HASH_TYPES, rss, rssTableEntry } from '../../protocol/steering.js';
import { AdminError, command, type Admin, type Command } from './queue.js';
import type { ResolvedConfig } from '../config.js';
import { nameOf } from '../../protocol/struct.js';
import type { DmaRegion, DmaScope } from '../memory/dma.js';

export function tolerateUnimplemented(error: unknown): void {
  if (!(error instanceof AdminError && error.status === 'unimplemented')) throw error;
}

/** For commands that Linux goes without, and whose refusal by a real device could be anything. */
export function tolerateRefusal(error: unknown): void {
  if (!(error instanceof AdminError)) throw error;
}

/** Linux never sends this, so a device need not know it. FreeBSD does, while there are no queues. */
export function announceMtu(admin: Admin, value: number): Promise<void> {
  return admin
    .run(command('setDriverParameter', { type: driverParameter.mtu, value }))
    .catch(tolerateRefusal);
}

export async function configureRss(
  admin: Admin,
  { rssKey, rssTable, rssChosen }: ResolvedConfig,
): Promise<void> {
  const table = rssTableEntry.encodeArray(rssTable.map((queueId) => ({ queueId })));
  // The device seems to need each structure at the start of a page.
  const keyOffset = roundUp(table.length, PAGE_SIZE);
  const both = new Uint8Array(keyOffset + rssKey.length);
  both.set(table);
  both.set(rssKey, keyOffset);
  const done = admin.exchange(both, (address) =>
    command('configureRss', {
      hashTypes: ALL_HASH_TYPES,
      algorithm: rss.algorithmToeplitz,
      tableSize: rssTable.length,
      tableAddress: address,
      keySize: rssKey.length,
      keyAddress: address + keyOffset,
    }),
  );
  // An early device spreads flows in its own way, which will do unless the application chose.
  await (rssChosen ? done : done.catch(tolerateRefusal));
}

export async function configureFlowRule(admin: Admin, body: Uint8Array): Promise<void> {
  const inner = { innerOpcode: extendedOpcode.configureFlowRule, innerLength: body.length };
  await admin.exchange(body, (innerAddress) => command('extended', { ...inner, innerAddress }));
}

export async function readLinkSpeed(admin: Admin): Promise<number> {
  const bytes = await admin.exchange(linkSpeed.size, (address) =>
    command('reportLinkSpeed', { address }),
  );
  return linkSpeed.decode(bytes).megabitsPerSecond;
}

export async function readNicClock(admin: Admin): Promise<bigint> {
  const length = nicTimestampReport.size;
  const bytes = await admin.exchange(length, (address) =>
    command('reportNicTimestamp', { address, length }),
  );
  return nicTimestampReport.decode(bytes).nanoseconds;
}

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
