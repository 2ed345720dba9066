import type { Observable } from 'rxjs';
import { GvnicError } from '../base/errors.js';
import { VERSION } from '../base/version.js';
import {
  admin,
  capabilityMask,
  driverInfo,
  driverParameter,
  eventCounter,
  irqIndexEntry,
  osType,
  pageListEntry,
} from '../protocol/admin.js';
import { isDqo, queueFormat, usesPageLists, type Format } from '../protocol/formats.js';
import { PAGE_SIZE } from '../protocol/pci.js';
import { AdminError, AdminQueue, command, type AdminQueueOptions } from './admin-queue.js';
import { parseDescription } from './describe.js';
import type { Device } from './device.js';
import { DmaScope, pageAddresses } from './dma.js';
import { dqoIrq, gqiIrq, type IrqControl } from './irq.js';
import { makePlan, type Offer, type Plan, type Settings } from './plan.js';
import { doorbellFor, setUpRxQueue, setUpTxQueue, type QueueSetup } from './queue-setup.js';
import type { RxCounters, RxRing, TxCounters, TxRing } from './rings.js';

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
  tx: readonly LiveQueue<TxRing>[] = [];
  rx: readonly LiveQueue<RxRing>[] = [];

  readonly #device: Device;
  readonly #scope: DmaScope;
  #irqs: IrqControl[] = [];
  #txSetups: QueueSetup<TxRing, TxCounters>[] = [];
  #rxSetups: QueueSetup<RxRing, RxCounters>[] = [];

  constructor(device: Device, options: AdminQueueOptions) {
    this.#device = device;
    this.#scope = new DmaScope(device.heap);
    device.wake();
    this.admin = new AdminQueue(device.registers, this.#scope, options);
  }

  async verifyDriver(): Promise<void> {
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
    await this.admin
      .exchange(info, (address) => command('verifyDriver', { address, length: info.length }))
      .catch(tolerateUnimplemented);
  }

  async describeDevice(format: Format | undefined, settings: Settings): Promise<void> {
    const bytes = await this.admin.exchange(PAGE_SIZE, (address) =>
      command('describeDevice', {
        address,
        version: admin.descriptorVersion,
        availableLength: PAGE_SIZE,
      }),
    );
    this.admin.throwIfStopped();
    const { registers, blockCount } = this.#device;
    const maxQueues = Math.min(registers.read('maxTxQueues'), registers.read('maxRxQueues'));
    this.offer = { description: parseDescription(bytes), maxQueues, blockCount };
    this.plan = makePlan(this.offer, format, settings);
  }

  async configureResources(): Promise<void> {
    const { bus, blockCount } = this.#device;
    const { plan } = this;
    // The device picks from all the counters that it advertised, however few it is given.
    const { counterCount } = this.offer.description;
    const counterArray = this.#scope.allocate(counterCount * eventCounter.size);
    const irqIndices = this.#scope.allocate(blockCount * CACHE_LINE);
    const site = { bus, scope: this.#scope, plan, blockCount, counterArray };
    const pools = this.#device.poolsFor(plan);
    this.#txSetups = pools.map((_, queue) => setUpTxQueue(site, queue));
    this.#rxSetups = pools.map((pool, queue) => setUpRxQueue(site, queue, pool));

    await this.admin.run(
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
  }

  /** Every other driver asks in DQO, so a device may count on it. */
  async readPacketTypes(): Promise<void> {
    if (!isDqo(this.plan.format)) return;
    const length = admin.ptypeMapBytes;
    await this.admin.exchange(length, (address) => command('getPtypeMap', { address, length }));
  }

  async registerPageLists(): Promise<void> {
    for (const { pageListId, buffers } of this.#pageListOwners()) {
      const pages = pageAddresses(buffers);
      const list = pageListEntry.encodeArray(pages.map((address) => ({ address })));
      await this.admin.exchange(list, (listAddress) =>
        command('registerPageList', {
          pageListId,
          listAddress,
          pageCount: pages.length,
          pageSize: PAGE_SIZE,
        }),
      );
    }
  }

  async createTxQueues(countersOf: (queue: number) => TxCounters): Promise<void> {
    this.tx = await this.#create(this.#txSetups, countersOf);
  }

  async createRxQueues(countersOf: (queue: number) => RxCounters): Promise<void> {
    this.rx = await this.#create(this.#rxSetups, countersOf);
  }

  async applySettings(): Promise<void> {
    // Linux never sends this, so a device need not know it.
    await this.admin
      .run(command('setDriverParameter', { type: driverParameter.mtu, value: this.plan.mtu }))
      .catch(tolerateUnimplemented);
  }

  /** Undoes a finished bring-up, last step first. The reset that follows would do as much. */
  async tearDown(): Promise<void> {
    await this.admin.run(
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
    setups: QueueSetup<Ring, Counters>[],
    countersOf: (queue: number) => Counters,
  ): Promise<LiveQueue<Ring>[]> {
    await this.admin.run(...setups.map((setup) => setup.create));
    return setups.map((setup, queue) => ({
      ring: setup.build(countersOf(queue)),
      irq: this.#irqs[setup.blockId]!,
      interrupt$: this.#device.vectors[setup.blockId],
    }));
  }
}

function tolerateUnimplemented(error: unknown): void {
  if (!(error instanceof AdminError && error.status === 'unimplemented')) throw error;
}
