import { GvnicError } from '../util/errors.js';
import { VERSION } from '../util/version.js';
import {
  admin as adminLimits,
  capabilityMask,
  driverInfo,
  eventCounter,
  irqIndexEntry,
  osType,
  pageListEntry,
} from '../protocol/admin.js';
import { isDqo, queueFormat, usesPageLists, type Format } from '../protocol/formats.js';
import { PAGE_SIZE } from '../protocol/pci.js';
import { AdminQueue, command, type Admin, type AdminQueueOptions } from './admin/queue.js';
import { parseDescription } from './admin/description.js';
import {
  StatsBuffer,
  announceMtu,
  configureFlowRule,
  configureRss,
  readNicClock,
  tolerateRefusal,
  tolerateUnimplemented,
} from './admin/commands.js';
import { layOutRxQueue, layOutTxQueue, refOf, type QueueLayout } from './admin/create-queues.js';
import type { BufferPools } from './memory/buffer-pool.js';
import { DmaScope, pageAddresses, type DmaHeap, type DmaRegion } from './memory/dma.js';
import { parsePacketTypes, type PacketTypes } from './dqo/rx.js';
import { encodeAddRule } from './admin/flow-rules.js';
import { resolveConfig, type DeviceLimits, type ResolvedConfig } from './config.js';
import {
  buildQueuePair,
  type PairAccess,
  type PairDescription,
  type QueuePair,
} from './queue-pair.js';
import type { Registers } from './registers.js';
import type { DesiredConfig, Settings } from './settings.js';

/** What a session uses of its probed device, all of which outlives it. */
export interface Hardware extends PairAccess {
  readonly registers: Registers;
  readonly heap: DmaHeap;
  readonly pools: BufferPools;
  /** Notification blocks: each has a vector, and serves one queue. */
  readonly blockCount: number;
}

export interface SessionOptions extends AdminQueueOptions {
  /** Absent for the best that the device offers. */
  readonly format: Format | undefined;
}

/** The steps of a session that send admin commands, as its methods are named. */
export type Step =
  | 'verifyDriver'
  | 'describeDevice'
  | 'configureResources'
  | 'readPacketTypes'
  | 'registerPageLists'
  | 'createTxQueues'
  | 'createRxQueues'
  | 'applySettings'
  | 'readClock'
  | 'tearDown';

const CACHE_LINE = 64;
const CAPABILITIES =
  capabilityMask.gqiQpl |
  capabilityMask.gqiRda |
  capabilityMask.dqoQpl |
  capabilityMask.dqoRda |
  capabilityMask.alternateMiss |
  capabilityMask.flexibleBufferSize |
  capabilityMask.flexibleRssSize;

/**
 * One life of the device, from starting its admin queue to its reset. Bring-up runs the methods
 * from `verifyDriver` to `applySettings`, when the lifecycle machine says so. Every reset makes a
 * new session, so a late answer to an old one has nothing to touch.
 */
export class Session {
  readonly admin: AdminQueue;
  limits!: DeviceLimits;
  config!: ResolvedConfig;
  stats: StatsBuffer | undefined;
  pairs: readonly QueuePair[] = [];

  readonly #hardware: Hardware;
  readonly #format: Format | undefined;
  readonly #scope: DmaScope;
  #eventCounters!: DmaRegion;
  #irqDoorbells: number[] = [];
  #packetTypes: PacketTypes = { l3: [], l4: [] };
  #tx: QueueLayout[] = [];
  #rx: QueueLayout[] = [];

  /** Starts the admin queue. */
  constructor(hardware: Hardware, options: SessionOptions) {
    this.#hardware = hardware;
    this.#format = options.format;
    this.#scope = new DmaScope(hardware.heap);
    this.admin = new AdminQueue(hardware.registers, this.#scope, options);
  }

  async verifyDriver(admin: Admin): Promise<void> {
    const [driverMajor, driverMinor, driverSub] = VERSION.split('.').map((part) => parseInt(part));
    const info = driverInfo.encode({
      // There is no number for us. The closest is Linux, whose conventions we follow.
      osType: osType.linux,
      driverMajor,
      driverMinor,
      driverSub,
      capabilities: BigInt(CAPABILITIES),
      osString1: new TextEncoder().encode(`gvnic ${VERSION}`),
    });
    await admin
      .exchange(info, (address) => command('verifyDriver', { address, length: info.length }))
      .catch(tolerateUnimplemented);
  }

  async describeDevice(admin: Admin, { settings }: DesiredConfig): Promise<void> {
    const bytes = await admin.exchange(PAGE_SIZE, (address) =>
      command('describeDevice', {
        address,
        version: adminLimits.descriptorVersion,
        availableLength: PAGE_SIZE,
      }),
    );
    admin.throwIfStopped();
    const { registers, blockCount, vectors } = this.#hardware;
    const maxQueues = Math.min(registers.read('maxTxQueues'), registers.read('maxRxQueues'));
    this.limits = {
      description: parseDescription(bytes),
      maxQueues,
      blockCount,
      hasInterrupts: vectors.length > 0,
    };
    this.config = resolveConfig(this.limits, this.#format, settings);
  }

  async configureResources(admin: Admin): Promise<void> {
    const { blockCount, pools } = this.#hardware;
    const { config } = this;
    const scope = this.#scope;
    // The device picks from all the counters that it advertised, however few it is given.
    const { counterCount } = this.limits.description;
    this.#eventCounters = scope.allocate(counterCount * eventCounter.size);
    const irqIndices = scope.allocate(blockCount * CACHE_LINE);
    const rxPools = pools.for(config);
    this.#tx = rxPools.map((_, queueId) => layOutTxQueue(scope, config, queueId));
    // TX has the first half of the blocks, and RX the second.
    this.#rx = rxPools.map((pool, queueId) =>
      layOutRxQueue(scope, config, { queueId, blockId: blockCount / 2 + queueId, pool }),
    );

    await admin.run(
      command('configureResources', {
        counterArrayAddress: this.#eventCounters.address,
        counterCount,
        irqIndexArrayAddress: irqIndices.address,
        irqIndexStride: CACHE_LINE,
        blockCount,
        firstBlockVector: 0,
        queueFormat: queueFormat[config.format],
      }),
    );
    this.#irqDoorbells = Array.from(
      { length: blockCount },
      (_, block) => irqIndexEntry.decode(irqIndices.bytes, block * CACHE_LINE).doorbellIndex,
    );
    await announceMtu(admin, config.mtu);
  }

  async readPacketTypes(admin: Admin): Promise<void> {
    if (!isDqo(this.config.format)) return;
    const length = adminLimits.ptypeMapBytes;
    this.#packetTypes = parsePacketTypes(
      await admin.exchange(length, (address) => command('getPtypeMap', { address, length })),
    );
  }

  async registerPageLists(admin: Admin): Promise<void> {
    for (const { pageListId, buffers } of this.#pageListOwners()) {
      const pages = pageAddresses(buffers);
      const list = pageListEntry.encodeArray(pages.map((address) => ({ address })));
      await admin.exchange(list, (listAddress) =>
        command('registerPageList', {
          pageListId,
          listAddress,
          pageCount: pages.length,
          pageSize: PAGE_SIZE,
        }),
      );
    }
  }

  async createTxQueues(admin: Admin): Promise<void> {
    await admin.run(...this.#tx.map(({ create }) => create));
  }

  async createRxQueues(admin: Admin): Promise<void> {
    await admin.run(...this.#rx.map(({ create }) => create));
    this.pairs = this.describePairs().map((pair) => buildQueuePair(pair, this.#hardware));
  }

  /** Once the queues have been created. */
  describePairs(): PairDescription[] {
    return this.#rx.map((rx, index) => ({
      index,
      format: this.config.format,
      tx: this.#tx[index]!.describe(this.#irqDoorbells),
      rx: rx.describe(this.#irqDoorbells),
      eventCounters: refOf(this.#eventCounters),
      headers: rx.headers,
      packetTypes: this.#packetTypes,
    }));
  }

  async applySettings(admin: Admin, { rules }: DesiredConfig): Promise<void> {
    await this.retune(this.config, admin);
    for (const rule of rules) await configureFlowRule(admin, encodeAddRule(rule));
    this.stats = new StatsBuffer(this.#scope, this.config.queues);
    // As in Linux, a device that keeps no statistics is still usable.
    await admin.run(this.stats.attach).catch(tolerateRefusal);
    if (this.config.timestamps) await this.readClock(admin);
  }

  /** Checks other settings against this device, without touching it. */
  resolve(settings: Settings): ResolvedConfig {
    return resolveConfig(this.limits, this.config.format, settings);
  }

  /** Moves to a config that differs only in what needs no restart. */
  async retune(config: ResolvedConfig, admin: Admin): Promise<void> {
    await configureRss(admin, config);
    admin.throwIfStopped();
    for (const { rx, tx } of this.pairs) {
      rx.irq.moderate(config.rxModerationUs);
      tx.irq.moderate(config.txModerationUs);
    }
    this.config = config;
  }

  async readClock(admin: Admin): Promise<void> {
    const reading = await readNicClock(admin);
    for (const { decoder } of this.pairs) decoder.clockReading = reading;
  }

  /** Undoes a finished bring-up, last step first. The reset that follows would do as much. */
  async tearDown(admin: Admin): Promise<void> {
    await admin.run(
      command('reportStats', {}),
      ...this.#tx.map((_, queueId) => command('destroyTxQueue', { queueId })),
      ...this.#rx.map((_, queueId) => command('destroyRxQueue', { queueId })),
      ...this.#pageListOwners().map(({ pageListId }) =>
        command('unregisterPageList', { pageListId }),
      ),
      command('deconfigureResources', {}),
    );
  }

  abandon(): void {
    this.admin.stop(new GvnicError('device-reset', 'The device was reset before it answered.'));
  }

  /** Only for a device that has confirmed its reset. */
  free(): void {
    this.#scope.close();
  }

  #pageListOwners(): QueueLayout[] {
    return usesPageLists(this.config.format) ? [...this.#tx, ...this.#rx] : [];
  }
}
