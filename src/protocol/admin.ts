// Admin queue commands and the buffers that they point to. All big-endian.
import { raw, Struct, uint, bigUint, type Fields } from './struct.js';

export const admin = {
  queueBytes: 4096,
  slots: 64,
  descriptorVersion: 1,
  rawPageListId: 0xffffffff,
  ptypeCount: 1024,
  ptypeMapBytes: 2048,
  defaultMinTxRing: 256,
  defaultMinRxRing: 512,
  defaultRxBufferSize: 2048,
} as const;

export const opcode = {
  describeDevice: 0x01,
  configureResources: 0x02,
  registerPageList: 0x03,
  unregisterPageList: 0x04,
  createTxQueue: 0x05,
  createRxQueue: 0x06,
  destroyTxQueue: 0x07,
  destroyRxQueue: 0x08,
  deconfigureResources: 0x09,
  configureRss: 0x0a,
  setDriverParameter: 0x0b,
  reportStats: 0x0c,
  reportLinkSpeed: 0x0d,
  getPtypeMap: 0x0e,
  verifyDriver: 0x0f,
  queryFlowRules: 0x10,
  reportNicTimestamp: 0x11,
  queryRss: 0x12,
  extended: 0xff,
} as const;
/** The name of an admin queue command, such as `describeDevice` or `createRxQueue`. */
export type CommandName = keyof typeof opcode;

export const extendedOpcode = { configureFlowRule: 0x101 } as const;

export const status = {
  unset: 0,
  passed: 1,
  aborted: 0xfffffff0,
  alreadyExists: 0xfffffff1,
  cancelled: 0xfffffff2,
  dataLoss: 0xfffffff3,
  deadlineExceeded: 0xfffffff4,
  failedPrecondition: 0xfffffff5,
  internal: 0xfffffff6,
  invalidArgument: 0xfffffff7,
  notFound: 0xfffffff8,
  outOfRange: 0xfffffff9,
  permissionDenied: 0xfffffffa,
  unauthenticated: 0xfffffffb,
  resourceExhausted: 0xfffffffc,
  unavailable: 0xfffffffd,
  unimplemented: 0xfffffffe,
  unknown: 0xffffffff,
} as const;
/** The name of a status with which the device answers an admin command. `passed` is success. */
export type StatusName = keyof typeof status;

const slot = <F extends Fields>(fields: F): Struct<F> => new Struct(64, 'big', fields);

/** The opcode and status with which every 64-byte admin queue slot starts. */
export const adminCommand = slot({ opcode: uint(0, 4), status: uint(4, 4) });

export const commands = {
  describeDevice: slot({ address: uint(8, 8), version: uint(16, 4), availableLength: uint(20, 4) }),
  configureResources: slot({
    counterArrayAddress: uint(8, 8),
    irqIndexArrayAddress: uint(16, 8),
    counterCount: uint(24, 4),
    blockCount: uint(28, 4),
    irqIndexStride: uint(32, 4),
    firstBlockVector: uint(36, 4),
    queueFormat: uint(40, 1),
  }),
  registerPageList: slot({
    pageListId: uint(8, 4),
    pageCount: uint(12, 4),
    listAddress: uint(16, 8),
    pageSize: uint(24, 8),
  }),
  unregisterPageList: slot({ pageListId: uint(8, 4) }),
  createTxQueue: slot({
    queueId: uint(8, 4),
    resourcesAddress: uint(16, 8),
    ringAddress: uint(24, 8),
    pageListId: uint(32, 4),
    blockId: uint(36, 4),
    completionRingAddress: uint(40, 8),
    ringSize: uint(48, 2),
    completionRingSize: uint(50, 2),
  }),
  createRxQueue: slot({
    queueId: uint(8, 4),
    index: uint(12, 4),
    blockId: uint(20, 4),
    resourcesAddress: uint(24, 8),
    completionRingAddress: uint(32, 8),
    bufferRingAddress: uint(40, 8),
    pageListId: uint(48, 4),
    ringSize: uint(52, 2),
    packetBufferSize: uint(54, 2),
    bufferRingSize: uint(56, 2),
    enableRsc: uint(58, 1),
    headerBufferSize: uint(60, 2),
  }),
  destroyTxQueue: slot({ queueId: uint(8, 4) }),
  destroyRxQueue: slot({ queueId: uint(8, 4) }),
  deconfigureResources: slot({}),
  configureRss: slot({
    hashTypes: uint(8, 2),
    algorithm: uint(10, 1),
    keySize: uint(12, 2),
    tableSize: uint(14, 2),
    keyAddress: uint(16, 8),
    tableAddress: uint(24, 8),
  }),
  setDriverParameter: slot({ type: uint(8, 4), value: uint(16, 8) }),
  reportStats: slot({ length: uint(8, 8), address: uint(16, 8), intervalMs: uint(24, 8) }),
  reportLinkSpeed: slot({ address: uint(8, 8) }),
  getPtypeMap: slot({ length: uint(8, 8), address: uint(16, 8) }),
  verifyDriver: slot({ length: uint(8, 8), address: uint(16, 8) }),
  queryFlowRules: slot({
    query: uint(8, 2),
    startLocation: uint(12, 4),
    availableLength: uint(16, 8),
    address: uint(24, 8),
  }),
  reportNicTimestamp: slot({ length: uint(8, 8), address: uint(16, 8) }),
  queryRss: slot({ availableLength: uint(8, 8), address: uint(16, 8) }),
  extended: slot({ innerOpcode: uint(8, 4), innerLength: uint(12, 4), innerAddress: uint(16, 8) }),
} satisfies Record<CommandName, Struct>;

export type CommandFields<Name extends CommandName> = ReturnType<(typeof commands)[Name]['decode']>;

export const driverInfo = new Struct(304, 'big', {
  osType: uint(0, 1),
  driverMajor: uint(1, 1),
  driverMinor: uint(2, 1),
  driverSub: uint(3, 1),
  osMajor: uint(4, 4),
  osMinor: uint(8, 4),
  osSub: uint(12, 4),
  /** The first of four 64-bit capability words. The other three are zero. */
  capabilities: bigUint(16),
  osString1: raw(48, 128),
  osString2: raw(176, 128),
});
export const osType = { linux: 1, freebsd: 3, dpdk: 5 } as const;
export const capabilityMask = {
  gqiQpl: 0x01,
  gqiRda: 0x02,
  dqoQpl: 0x04,
  dqoRda: 0x08,
  alternateMiss: 0x10,
  flexibleBufferSize: 0x20,
  flexibleRssSize: 0x40,
} as const;

/** The capability bits that Linux sends. Linux runs DQO-QPL without setting that format's bit. */
export const LINUX_CAPABILITIES =
  capabilityMask.gqiQpl |
  capabilityMask.gqiRda |
  capabilityMask.dqoRda |
  capabilityMask.alternateMiss |
  capabilityMask.flexibleBufferSize |
  capabilityMask.flexibleRssSize;

export const driverParameter = { mtu: 1 } as const;

export const irqIndexEntry = new Struct(4, 'big', { doorbellIndex: uint(0, 4) });
export const eventCounter = new Struct(4, 'big', { count: uint(0, 4) });
export const pageListEntry = new Struct(8, 'big', { address: uint(0, 8) });
export const linkSpeed = new Struct(8, 'big', { megabitsPerSecond: uint(0, 8) });
export const queueResources = new Struct(64, 'big', {
  doorbellIndex: uint(0, 4),
  counterIndex: uint(4, 4),
});
export const nicTimestampReport = new Struct(40, 'big', {
  nanoseconds: bigUint(0),
  cyclesBefore: bigUint(8),
  cyclesAfter: bigUint(16),
});

export const ptypeEntry = new Struct(2, 'big', { l3: uint(0, 1), l4: uint(1, 1) });
export const l3Type = { unknown: 0, other: 1, ipv4: 2, ipv6: 3 } as const;
export const l4Type = { unknown: 0, other: 1, tcp: 2, udp: 3, icmp: 4, sctp: 5 } as const;

export const statsHeader = new Struct(8, 'big', { writtenCount: uint(0, 8) });
export const statsEntry = new Struct(16, 'big', {
  name: uint(0, 4),
  queueId: uint(4, 4),
  value: uint(8, 8),
});
export const statName = {
  rxQueueDrops: 65,
  rxNoBufferDrops: 66,
  rxOversizeDrops: 67,
  rxChecksumDrops: 68,
} as const;
export const stats = {
  driverEntriesPerTx: 6,
  driverEntriesPerRx: 2,
  deviceEntriesPerRx: 4,
  linuxIntervalMs: 20_000,
} as const;

export function statsBufferLength(queuePairs: number): number {
  const entries = stats.driverEntriesPerTx + stats.driverEntriesPerRx + stats.deviceEntriesPerRx;
  return statsHeader.size + queuePairs * entries * statsEntry.size;
}
