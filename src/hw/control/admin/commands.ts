// The admin commands that need no restart: they are sent at bring-up, and again when asked.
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

function tolerateUnimplemented(error: unknown): void {
  if (!(error instanceof AdminError && error.status === 'unimplemented')) throw error;
}

/** For commands that Linux goes without, and whose refusal by a real device could be anything. */
export function tolerateRefusal(error: unknown): undefined {
  if (error instanceof AdminError) return undefined;
  throw error;
}

/** Tries a value that Linux never sends, and then Linux's, if the device calls the first invalid. */
export async function orAsLinux(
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
 * There is no OS number for us, and a device may choose its behaviour by this. So we give the OS,
 * version and capabilities of the driver whose conventions we follow, and our own name beside them.
 */
export async function verifyDriver(admin: Admin): Promise<void> {
  const [driverMajor, driverMinor, driverSub] = VERSION.split('.').map((part) => parseInt(part));
  const info = driverInfo.encode({
    osType: osType.linux,
    // Linux 7.3, which puts the 3 last.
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
    .catch(tolerateUnimplemented);
}

/** Linux never sends this, so a device need not know it. FreeBSD does, while there are no queues. */
export function announceMtu(admin: Admin, value: number): Promise<void> {
  return admin
    .run(command('setDriverParameter', { type: driverParameter.mtu, value }))
    .catch(tolerateRefusal);
}

export async function configureRss(
  admin: Admin,
  { rssKey, rssTable }: ResolvedConfig,
): Promise<void> {
  const table = rssTableEntry.encodeColumn(rssTableEntry.fields.queueId, rssTable);
  // The device seems to need each structure at the start of a page.
  const keyOffset = roundUp(table.length, PAGE_SIZE);
  const both = new Uint8Array(keyOffset + rssKey.length);
  both.set(table);
  both.set(rssKey, keyOffset);
  const send = (hashTypes: number): Promise<unknown> =>
    admin.exchange(both, (address) =>
      command('configureRss', {
        hashTypes,
        algorithm: rss.algorithmToeplitz,
        tableSize: rssTable.length,
        tableAddress: address,
        keySize: rssKey.length,
        keyAddress: address + keyOffset,
      }),
    );
  await orAsLinux(send, ALL_HASH_TYPES, LINUX_HASH_TYPES);
}

export async function configureFlowRule(admin: Admin, body: Uint8Array): Promise<void> {
  const inner = { innerOpcode: extendedOpcode.configureFlowRule, innerLength: body.length };
  await admin.exchange(body, (innerAddress) => command('extended', { ...inner, innerAddress }));
}

export function deleteAllFlowRules(admin: Admin): Promise<void> {
  return configureFlowRule(admin, flowConfigure.encode({ operation: flowOperation.reset }));
}

/** No driver depends on a reset to delete them. */
export async function deleteLeftoverFlowRules(admin: Admin): Promise<void> {
  const query = { query: flowQuery.stats, availableLength: PAGE_SIZE };
  const answer = await admin
    .exchange(PAGE_SIZE, (address) => command('queryFlowRules', { ...query, address }))
    .catch(tolerateRefusal);
  if (answer && flowQueryHeader.decode(answer).ruleCount === 0) return;
  await deleteAllFlowRules(admin).catch(tolerateRefusal);
}

export async function readLinkSpeed(admin: Admin, routine = false): Promise<number> {
  const bytes = await admin.exchange(linkSpeed.size, (address) => ({
    ...command('reportLinkSpeed', { address }),
    routine,
  }));
  return linkSpeed.decode(bytes).megabitsPerSecond;
}

export async function readNicClock(admin: Admin): Promise<bigint> {
  const length = nicTimestampReport.size;
  const bytes = await admin.exchange(length, (address) => ({
    ...command('reportNicTimestamp', { address, length }),
    routine: true,
  }));
  return nicTimestampReport.decode(bytes).nanoseconds;
}
