import type { Observable } from 'rxjs';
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
import { StatsBuffer } from './admin/device-stats.js';
import type { Device } from './adapter.js';
import { DmaScope, pageAddresses } from './memory/dma.js';
import { DqoDecoder } from './dqo/rx-decoder.js';
import { encodeAddRule, type PlacedFlowRule } from './admin/flow-rules.js';
import { dqoIrq, gqiIrq, type IrqControl } from './irq.js';
import { makePlan, type Offer, type Plan } from './config.js';
import { doorbellFor, setUpRxQueue, setUpTxQueue, type QueueSetup } from './queue-pair.js';
import type { RxCounters, RxRing, TxCounters, TxRing } from './rings.js';
import type { Settings } from './settings.js';
import {
  announceMtu,
  configureFlowRule,
  configureRss,
  readNicClock,
  tolerateRefusal,
  tolerateUnimplemented,
} from './admin/commands.js';

/** A created queue, and how it signals. */
export interface LiveQueue<Ring> {
  readonly ring: Ring;
  readonly irq: IrqControl;
  /** Absent when the driver polls. */
  readonly interrupt$: Observable<void> | undefined;
}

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
 * One life of the device, from starting its admin queue to its reset. The methods are the steps
 * of bring-up, in order; the lifecycle machine decides when each runs. Every reset makes a new
 * session, so a late answer to an old one has nothing to touch.
 */
export class Session {
  readonly admin: AdminQueue;
  offer!: Offer;
  plan!: Plan;
  stats: StatsBuffer | undefined;
  tx: readonly LiveQueue<TxRing>[] = [];
  rx: readonly LiveQueue<RxRing>[] = [];

  readonly #device: Device;
  readonly #scope: DmaScope;
  readonly #decoder = new DqoDecoder();
  #irqs: IrqControl[] = [];
  #txSetups: QueueSetup<TxRing, TxCounters>[] = [];
  #rxSetups: QueueSetup<RxRing, RxCounters>[] = [];

  constructor(device: Device, options: AdminQueueOptions) {
    this.#device = device;
    this.#scope = new DmaScope(device.heap);
    device.wake();
    this.admin = new AdminQueue(device.registers, this.#scope, options);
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

  async describeDevice(
    admin: Admin,
    format: Format | undefined,
    settings: Settings,
  ): Promise<void> {
    const bytes = await admin.exchange(PAGE_SIZE, (address) =>
      command('describeDevice', {
        address,
        version: adminLimits.descriptorVersion,
        availableLength: PAGE_SIZE,
      }),
    );
    admin.throwIfStopped();
    const { registers, blockCount, vectors } = this.#device;
    const maxQueues = Math.min(registers.read('maxTxQueues'), registers.read('maxRxQueues'));
    this.offer = {
      description: parseDescription(bytes),
      maxQueues,
      blockCount,
      hasInterrupts: vectors.length > 0,
    };
    this.plan = makePlan(this.offer, format, settings);
  }

  async configureResources(admin: Admin): Promise<void> {
    const { bus, blockCount } = this.#device;
    const { plan } = this;
    // The device picks from all the counters that it advertised, however few it is given.
    const { counterCount } = this.offer.description;
    const counterArray = this.#scope.allocate(counterCount * eventCounter.size);
    const irqIndices = this.#scope.allocate(blockCount * CACHE_LINE);
    const site = {
      bus,
      scope: this.#scope,
      plan,
      blockCount,
      counterArray,
      decoder: this.#decoder,
    };
    const pools = this.#device.poolsFor(plan);
    this.#txSetups = pools.map((_, queue) => setUpTxQueue(site, queue));
    this.#rxSetups = pools.map((pool, queue) => setUpRxQueue(site, queue, pool));

    await admin.run(
      command('configureResources', {
        counterArrayAddress: counterArray.address,
        counterCount,
        irqIndexArrayAddress: irqIndices.address,
        irqIndexStride: CACHE_LINE,
        blockCount,
        firstBlockVector: 0,
        queueFormat: queueFormat[plan.format],
      }),
    );
    this.#irqs = Array.from({ length: blockCount }, (_, block) => {
      const { doorbellIndex } = irqIndexEntry.decode(irqIndices.bytes, block * CACHE_LINE);
      return (isDqo(plan.format) ? dqoIrq : gqiIrq)(doorbellFor(bus, plan.format, doorbellIndex));
    });
    await announceMtu(admin, plan.mtu);
  }

  async readPacketTypes(admin: Admin): Promise<void> {
    if (!isDqo(this.plan.format)) return;
    const length = adminLimits.ptypeMapBytes;
    this.#decoder.learnPacketTypes(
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

  async createTxQueues(admin: Admin, countersOf: (queue: number) => TxCounters): Promise<void> {
    this.tx = await this.#create(admin, this.#txSetups, countersOf);
  }

  async createRxQueues(admin: Admin, countersOf: (queue: number) => RxCounters): Promise<void> {
    this.rx = await this.#create(admin, this.#rxSetups, countersOf);
  }

  async applySettings(admin: Admin, rules: readonly PlacedFlowRule[]): Promise<void> {
    await this.retune(this.plan, admin);
    for (const rule of rules) await configureFlowRule(admin, encodeAddRule(rule));
    this.stats = new StatsBuffer(this.#scope, this.plan.queues);
    // As in Linux, a device that keeps no statistics is still usable.
    await admin.run(this.stats.attach).catch(tolerateRefusal);
    if (this.plan.timestamps) await this.readClock(admin);
  }

  /** Checks other settings against this device, without touching it. */
  replan(settings: Settings): Plan {
    return makePlan(this.offer, this.plan.format, settings);
  }

  /** Moves to a plan that differs only in what needs no restart. */
  async retune(plan: Plan, admin: Admin): Promise<void> {
    await configureRss(admin, plan);
    admin.throwIfStopped();
    for (const { irq } of this.rx) irq.moderate(plan.rxModerationUs);
    for (const { irq } of this.tx) irq.moderate(plan.txModerationUs);
    this.plan = plan;
  }

  async readClock(admin: Admin): Promise<void> {
    this.#decoder.clockReading = await readNicClock(admin);
  }

  /** Undoes a finished bring-up, last step first. The reset that follows would do as much. */
  async tearDown(admin: Admin): Promise<void> {
    await admin.run(
      command('reportStats', {}),
      ...this.tx.map((_, queueId) => command('destroyTxQueue', { queueId })),
      ...this.rx.map((_, queueId) => command('destroyRxQueue', { queueId })),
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

  #pageListOwners(): QueueSetup<unknown, never>[] {
    return usesPageLists(this.plan.format) ? [...this.#txSetups, ...this.#rxSetups] : [];
  }

  async #create<Ring, Counters>(
    admin: Admin,
    setups: QueueSetup<Ring, Counters>[],
    countersOf: (queue: number) => Counters,
  ): Promise<LiveQueue<Ring>[]> {
    await admin.run(...setups.map((setup) => setup.create));
    return setups.map((setup, queue) => ({
      ring: setup.build(countersOf(queue)),
      irq: this.#irqs[setup.blockId]!,
      interrupt$: this.#device.vectors[setup.blockId],
    }));
  }
}
