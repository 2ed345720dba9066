import type { Observable } from 'rxjs';
import { CACHE_LINE } from '../../util/bytes.js';
import { GvnicError } from '../../util/errors.js';
import {
  admin as adminLimits,
  eventCounter,
  irqIndexEntry,
  pageListEntry,
  stats,
} from '../../protocol/admin.js';
import { isDqo, queueFormat, usesPageLists, type Format } from '../../protocol/formats.js';
import { PAGE_SIZE } from '../../protocol/pci.js';
import { AdminQueue, command, type Admin, type AdminQueueOptions } from './admin/queue.js';
import { parseDescription } from './admin/description.js';
import {
  announceMtu,
  configureFlowRule,
  sendRssConfig,
  deleteAllFlowRules,
  deleteLeftoverFlowRules,
  readLinkSpeed,
  readNicClock,
  tolerateRefusal,
  verifyDriver,
} from './admin/commands.js';
import { StatsBuffer } from './admin/statistics.js';
import {
  describeQueue,
  layOutRxQueue,
  layOutTxQueue,
  toMemoryRef,
  type QueueLayout,
} from './admin/create-queues.js';
import type { BufferPools } from '../memory/buffer-pool.js';
import { DmaScope, pageAddresses, type DmaHeap, type DmaRegion } from '../memory/dma.js';
import { parsePacketTypes, type PacketTypes } from '../datapath/dqo/rx.js';
import { encodeAddRule } from './admin/flow-rules.js';
import { resolveConfig, type DeviceLimits, type ResolvedConfig } from './config.js';
import {
  buildQueuePair,
  tunePair,
  type MemoryRef,
  type PairTuning,
  type PairAccess,
  type PairDescription,
  type QueuePair,
} from '../datapath/queue-pair.js';
import type { Registers } from './registers.js';
import type { DesiredConfig, OptionalFeature, Settings } from './settings.js';

/** The resources of the probed device that a session uses. They all outlive the session. */
export interface Hardware extends Omit<PairAccess, 'vectors'> {
  readonly registers: Registers;
  readonly heap: DmaHeap;
  readonly pools: BufferPools;
  ownerOf(index: number): number | undefined;
  enableInterrupts(): Interrupts;
}

export interface Interrupts {
  /** The MSI-X vectors. The array is empty when the driver polls. */
  readonly vectors: readonly Observable<void>[];
  /** The number of notification blocks. Each block has a vector, and serves one queue. */
  readonly blockCount: number;
}

export interface SessionOptions extends AdminQueueOptions {
  /** The queue format, or undefined for the best that the device offers. */
  readonly format: Format | undefined;
}

/** The names of the `Session` methods that the lifecycle machine runs as steps. */
export type SessionStep =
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

export type { PairTuning as Tuning };

const PULSE_MS = 1000;
/** The RSS config to report until the device accepts ours. The device's own is unknown. */
const UNKNOWN_RSS = { rssKey: new Uint8Array(), rssTable: [], rssChosen: false };

/**
 * One run of the device, from the start of its admin queue to its reset. For bring-up, the
 * lifecycle machine calls the methods from `verifyDriver` to `applySettings`. Every reset makes a
 * new session, so a late answer to an old session's command cannot affect the current one.
 */
export class Session {
  readonly admin: AdminQueue;
  limits!: DeviceLimits;
  config!: ResolvedConfig;
  interrupts: Interrupts = { vectors: [], blockCount: 0 };
  stats: StatsBuffer | undefined;
  /** The worker that owns each pair, if any. A worker's pair is undefined in `pairs`. */
  owners: readonly (number | undefined)[] = [];
  pairs: readonly (QueuePair | undefined)[] = [];
  readonly counters: PairAccess['counters'];
  /** A callback that tells the worker threads that `tuning` has changed. */
  onTuned: (() => void) | undefined;
  /** The optional feature that bring-up is configuring now, or failed to configure. */
  attempting: { readonly feature: OptionalFeature; readonly rulesRestored?: number } | undefined;

  readonly #hardware: Hardware;
  readonly #format: Format | undefined;
  readonly #scope: DmaScope;
  readonly #maxQueues: number;
  #eventCounters!: DmaRegion;
  #irqDoorbells: number[] = [];
  #packetTypes: PacketTypes = { l3: [], l4: [] };
  #tx: QueueLayout[] = [];
  #rx: QueueLayout[] = [];
  #awaitsPulse = false;
  #nicClock: PairTuning['nicClock'];

  /** Starts the admin queue. */
  constructor(hardware: Hardware, options: SessionOptions) {
    this.#hardware = hardware;
    this.#format = options.format;
    this.counters = (index) => hardware.counters(index);
    this.#scope = new DmaScope(hardware.heap);
    const { registers } = hardware;
    this.#maxQueues = Math.min(registers.read('maxTxQueues'), registers.read('maxRxQueues'));
    this.admin = new AdminQueue(registers, this.#scope, options);
  }

  verifyDriver(admin: Admin): Promise<void> {
    return verifyDriver(admin);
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
    // As in Linux, each start enables MSI-X anew, so it does not matter whether a reset has
    // disabled MSI-X.
    this.interrupts = this.#hardware.enableInterrupts();
    const { blockCount, vectors } = this.interrupts;
    this.limits = {
      description: parseDescription(bytes),
      maxQueues: this.#maxQueues,
      blockCount,
      hasInterrupts: vectors.length > 0,
    };
    this.config = resolveConfig(this.limits, this.#format, settings);
  }

  async configureResources(admin: Admin, { skipped }: DesiredConfig): Promise<void> {
    const hardware = this.#hardware;
    const { blockCount } = this.interrupts;
    const { config } = this;
    const scope = this.#scope;
    // The device may use any event counter that it advertised, even if given fewer, so allocate
    // every advertised counter.
    const { counterCount } = this.limits.description;
    this.#eventCounters = scope.allocate(counterCount * eventCounter.size);
    const irqIndices = scope.allocate(blockCount * CACHE_LINE);
    this.owners = Array.from({ length: config.queues }, (_, index) => hardware.ownerOf(index));
    const rxPools = hardware.pools.forQueues(config, this.owners);
    this.#tx = rxPools.map((_, queueId) => layOutTxQueue(scope, config, queueId));
    // TX queues use the first half of the notification blocks, and RX queues the second.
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
    if (!skipped?.includes('mtu'))
      await this.#configureFeature('mtu', announceMtu(admin, config.mtu));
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
      const list = pageListEntry.encodeColumn(pageListEntry.fields.address, pages);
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
    const access = { ...this.#hardware, vectors: this.interrupts.vectors };
    this.pairs = this.describePairs().map((pair) =>
      this.owners[pair.index] === undefined ? buildQueuePair(pair, access) : undefined,
    );
  }

  /** Describes each pair's rings, so that any thread can drive them. The queues must exist. */
  describePairs(): PairDescription[] {
    return this.#rx.map((rx, index) => ({
      index,
      format: this.config.format,
      tx: describeQueue(this.#tx[index]!, this.#irqDoorbells),
      rx: describeQueue(rx, this.#irqDoorbells),
      eventCounters: toMemoryRef(this.#eventCounters),
      headers: rx.headers,
      packetTypes: this.#packetTypes,
    }));
  }

  async applySettings(admin: Admin, { rules, skipped = [] }: DesiredConfig): Promise<void> {
    const { config } = this;
    this.config = { ...config, ...UNKNOWN_RSS };
    if (config.rssChosen || !skipped.includes('rss'))
      await this.#configureFeature('rss', this.#setRss(admin, config));
    this.#applyTuning();
    if (config.capabilities.maxFlowRules > 0 && !skipped.includes('flowRules'))
      await this.#configureFeature('flowRules', deleteLeftoverFlowRules(admin));
    for (const [rulesRestored, rule] of rules.entries())
      await this.#configureFeature(
        'flowRules',
        configureFlowRule(admin, encodeAddRule(rule)),
        rulesRestored,
      );
    if (!skipped.includes('statistics')) {
      this.stats = new StatsBuffer(this.#scope, config.maxQueues);
      await this.#configureFeature('statistics', this.stats.attach(admin));
    }
    if (config.timestamps)
      await this.#configureFeature('timestamps', this.readClock(admin).catch(tolerateRefusal));
  }

  get tuning(): PairTuning {
    const { rxModerationUs, txModerationUs } = this.config;
    return { rxModerationUs, txModerationUs, nicClock: this.#nicClock };
  }

  memory(ref: MemoryRef): DmaRegion {
    return this.#hardware.memory(ref);
  }

  share({ address }: MemoryRef): ReturnType<DmaHeap['share']> {
    return this.#hardware.heap.share(address);
  }

  /** Validates `settings` against this device's limits, without touching the device. */
  resolve(settings: Settings): ResolvedConfig {
    return resolveConfig(this.limits, this.config?.format ?? this.#format, settings);
  }

  /** Applies a config whose changes need no restart, such as RSS or interrupt moderation. */
  async retune(admin: Admin, config: ResolvedConfig): Promise<void> {
    // The default RSS config depends only on the queues, so it need not be sent again.
    if (config.rssChosen || this.config.rssChosen) await this.#setRss(admin, config);
    const { rssKey, rssTable } = this.config;
    this.config = { ...config, rssKey, rssTable };
    this.#applyTuning();
  }

  /** Reads the NIC's clock. If reads keep failing, packets soon lose their timestamps. */
  async readClock(admin: Admin): Promise<void> {
    const askedAt = this.#hardware.clock.now();
    const reading = await readNicClock(admin);
    this.#nicClock = { reading, askedAt, origin: performance.timeOrigin };
    this.#applyTuning();
  }

  /** Sends a keep-alive command, whose timeout reveals a host reset that shows in no register. */
  checkPulse(): void {
    const due = this.#hardware.clock.now() - this.admin.lastAnswerAt >= PULSE_MS;
    if (!due || this.#awaitsPulse) return;
    this.#awaitsPulse = true;
    // Even a refusal shows that the device is alive. The admin queue itself reports a timeout.
    void readLinkSpeed(this.admin.until(new AbortController().signal), true)
      .catch(() => {})
      .finally(() => (this.#awaitsPulse = false));
  }

  /** Undoes a finished bring-up in reverse order. The reset that follows would also undo it. */
  async tearDown(admin: Admin, { rules }: DesiredConfig): Promise<void> {
    if (rules.length > 0) await deleteAllFlowRules(admin).catch(tolerateRefusal);
    await admin.run(
      command('reportStats', { intervalMs: stats.linuxIntervalMs }),
      ...this.#tx.map((_, queueId) => command('destroyTxQueue', { queueId })),
      ...this.#rx.map((_, queueId) => command('destroyRxQueue', { queueId })),
      ...this.#pageListOwners().map(({ pageListId }) =>
        command('unregisterPageList', { pageListId }),
      ),
      command('deconfigureResources', {}),
    );
  }

  abandon(): void {
    for (const pair of this.pairs) pair?.tx.ring.expectReset?.();
    this.admin.stop(new GvnicError('device-reset', 'The device was reset before it answered.'));
  }

  /** Leaks the session's memory, because a worker that could not be stopped may still access it. */
  keepMemory(): void {
    this.#scope.leak();
  }

  /** Frees the session's memory. Call this only after the device has confirmed its reset. */
  free(): void {
    this.#scope.close();
  }

  async #configureFeature(
    feature: OptionalFeature,
    work: Promise<void>,
    rulesRestored?: number,
  ): Promise<void> {
    this.attempting = { feature, rulesRestored };
    await work;
    this.attempting = undefined;
  }

  async #setRss(admin: Admin, config: ResolvedConfig): Promise<void> {
    try {
      await sendRssConfig(admin, config);
      admin.throwIfStopped();
      this.config = config;
    } catch (error) {
      // An older device may refuse and use its own RSS. That is an error only if the app set RSS.
      if (config.rssChosen || this.config.rssChosen) throw error;
      tolerateRefusal(error);
    }
  }

  #applyTuning(): void {
    for (const pair of this.pairs) if (pair) tunePair(pair, this.tuning, performance.timeOrigin);
    this.onTuned?.();
  }

  #pageListOwners(): QueueLayout[] {
    return usesPageLists(this.config.format) ? [...this.#tx, ...this.#rx] : [];
  }
}
