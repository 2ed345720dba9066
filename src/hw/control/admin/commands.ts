// The admin commands that need no restart. They are sent at bring-up, and later on request.
import { roundUp } from '../../../util/bytes.js';
import { VERSION } from '../../../util/version.js';
import {
  driverInfo,
  driverParameter,
  extendedOpcode,
  linkSpeed,
  LINUX_CAPABILITIES,
  nicTimestampReport,
  osType,
} from '../../../protocol/admin.js';
import { PAGE_SIZE } from '../../../protocol/pci.js';
import {
  ADDRESS_HASH_TYPES,
  ALL_HASH_TYPES,
  flowConfigure,
  flowOperation,
  flowQuery,
  flowQueryHeader,
  LINUX_HASH_TYPES,
  rss,
  rssTableEntry,
} from '../../../protocol/steering.js';
import { AdminError, command, type Admin } from './queue.js';
import type { ResolvedConfig } from '../config.js';

/**
 * Ignores any error status. Use it for commands that Linux can do without, which a real device
 * might refuse with any status.
 */
export function tolerateRefusal(error: unknown): undefined {
  if (error instanceof AdminError) return undefined;
  throw error;
}

/** Sends our value, which Linux never uses. If the device calls it invalid, sends Linux's value. */
export async function sendWithLinuxFallback(
  send: (value: number) => Promise<unknown>,
  ours: number,
  linux: number,
): Promise<void> {
  await send(ours).catch((error: unknown) => {
    if (error instanceof AdminError && error.status === 'invalidArgument') return send(linux);
    throw error;
  });
}

/**
 * Identifies the driver to the device, which may adapt its behaviour to the answer. No OS type is
 * assigned to us, so we send the OS type, version and capabilities of Linux, whose conventions we
 * follow, and put our own name in the version string.
 */
export async function verifyDriver(admin: Admin): Promise<void> {
  const [driverMajor, driverMinor, driverSub] = VERSION.split('.').map((part) => parseInt(part));
  const info = driverInfo.encode({
    osType: osType.linux,
    // Linux reports version 7.3 as major 7, minor 0, sub 3.
    osMajor: 7,
    osSub: 3,
    driverMajor,
    driverMinor,
    driverSub,
    capabilities: BigInt(LINUX_CAPABILITIES),
    osString1: new TextEncoder().encode(`gvnic ${VERSION}`),
  });
  await admin
    .exchange(info, (address) => command('verifyDriver', { address, length: info.length }))
    .catch((error: unknown) => {
      if (!(error instanceof AdminError && error.status === 'unimplemented')) throw error;
    });
}

/** Sets the device's MTU, as FreeBSD does before creating queues. Linux never does: it may fail. */
export function announceMtu(admin: Admin, value: number): Promise<void> {
  return admin
    .run(command('setDriverParameter', { type: driverParameter.mtu, value }))
    .catch(tolerateRefusal);
}

export async function sendRssConfig(
  admin: Admin,
  { rssKey, rssFields, rssTable }: ResolvedConfig,
): Promise<void> {
  const table = rssTableEntry.encodeColumn(rssTableEntry.fields.queueId, rssTable);
  // The device seems to need each structure at the start of a page.
  const keyOffset = roundUp(table.length, PAGE_SIZE);
  const tableAndKey = new Uint8Array(keyOffset + rssKey.length);
  tableAndKey.set(table);
  tableAndKey.set(rssKey, keyOffset);
  const send = (hashTypes: number): Promise<unknown> =>
    admin.exchange(tableAndKey, (address) =>
      command('configureRss', {
        hashTypes,
        algorithm: rss.algorithmToeplitz,
        tableSize: rssTable.length,
        tableAddress: address,
        keySize: rssKey.length,
        keyAddress: address + keyOffset,
      }),
    );
  if (rssFields === 'addresses') await send(ADDRESS_HASH_TYPES);
  else await sendWithLinuxFallback(send, ALL_HASH_TYPES, LINUX_HASH_TYPES);
}

export async function configureFlowRule(admin: Admin, body: Uint8Array): Promise<void> {
  const inner = { innerOpcode: extendedOpcode.configureFlowRule, innerLength: body.length };
  await admin.exchange(body, (innerAddress) => command('extended', { ...inner, innerAddress }));
}

export function deleteAllFlowRules(admin: Admin): Promise<void> {
  return configureFlowRule(admin, flowConfigure.encode({ operation: flowOperation.reset }));
}

/** Deletes flow rules that outlived a reset. No known driver relies on a reset to delete them. */
export async function deleteLeftoverFlowRules(admin: Admin): Promise<void> {
  const query = { query: flowQuery.stats, availableLength: PAGE_SIZE };
  const answer = await admin
    .exchange(PAGE_SIZE, (address) => command('queryFlowRules', { ...query, address }))
    .catch(tolerateRefusal);
  if (answer && flowQueryHeader.decode(answer).ruleCount === 0) return;
  await deleteAllFlowRules(admin).catch(tolerateRefusal);
}

export async function readLinkSpeed(admin: Admin, periodic = false): Promise<number> {
  const bytes = await admin.exchange(linkSpeed.size, (address) => ({
    ...command('reportLinkSpeed', { address }),
    periodic,
  }));
  return linkSpeed.decode(bytes).megabitsPerSecond;
}

export async function readNicClock(admin: Admin): Promise<bigint> {
  const length = nicTimestampReport.size;
  const bytes = await admin.exchange(length, (address) => ({
    ...command('reportNicTimestamp', { address, length }),
    periodic: true,
  }));
  return nicTimestampReport.decode(bytes).nanoseconds;
}
