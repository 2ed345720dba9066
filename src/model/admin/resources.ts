import { hex } from '../../util/bytes.js';
import { isPowerOfTwo } from '../../util/checks.js';
import {
  admin,
  eventCounter,
  irqIndexEntry,
  pageListEntry,
  queueResources,
  type CommandFields,
} from '../../protocol/admin.js';
import { optionId } from '../../protocol/description.js';
import { isDqo, queueFormat, usesPageLists, type Format } from '../../protocol/formats.js';
import { gqi } from '../../protocol/gqi.js';
import { PAGE_SIZE } from '../../protocol/pci.js';
import { nameOf } from '../../protocol/struct.js';
import { recordOrRethrow, type DeviceContext } from '../device-context.js';
import { byteOrderCause } from '../diagnosis/causes.js';
import { checkLayout, type Region } from '../diagnosis/layout.js';
import { limits } from '../options.js';
import { JUNK } from '../quirks.js';
import { NotifyBlock } from '../queues/notify-block.js';
import { DqoRxEngine } from '../queues/dqo-rx.js';
import { DqoTxEngine } from '../queues/dqo-tx.js';
import type { QueueEngine, QueueSetup } from '../queues/engine.js';
import { GqiRxEngine } from '../queues/gqi-rx.js';
import { GqiTxEngine } from '../queues/gqi-tx.js';
import type { AddressingMode, PageList } from '../queues/translation-cache.js';
import type { RxEngine } from '../queues/rx-engine.js';
import type { Egress, TxEngine } from '../queues/tx-engine.js';
import { ViolationError } from '../violation.js';
import { checkArg, checkField, checkState } from './refusal.js';

type Direction = 'tx' | 'rx';
type QueueFields = CommandFields<'createTxQueue'> | CommandFields<'createRxQueue'>;

/** The first doorbell index of each kind. The values are arbitrary, so no driver can guess them. */
export const doorbellBase = { irq: 16, tx: 256, rx: 512 } as const;

const LARGE_PAGES = [8192, 16_384, 32_768, 65_536];

/** The notification blocks, page lists and queues, from "configure resources" until deconfigure. */
export class DeviceResources {
  readonly format: Format;
  readonly blocks: NotifyBlock[];
  readonly managementVector: number;
  /** Where the device wrote the index of each block's doorbell. */
  readonly irqIndexes: { readonly address: number; readonly stride: number };
  readonly tx: (TxEngine | undefined)[] = [];
  readonly rx: (RxEngine | undefined)[] = [];
  rxIds: number[] = [];

  readonly #context: DeviceContext;
  readonly #counterArray: number;
  readonly #counterCount: number;
  /**
   * Whether a GQI queue may use raw addressing. Windows names no queue format, and asks for GQI-RDA
   * by naming no page list.
   */
  readonly #allowsRawGqi: boolean;
  readonly #pageLists = new Map<number, PageList & { readonly entries: number }>();

  constructor(context: DeviceContext, fields: CommandFields<'configureResources'>) {
    const { spec, space } = context;
    const { blockCount, firstBlockVector, irqIndexStride, counterArrayAddress } = fields;
    const format = fields.queueFormat === 0 ? 'gqi-qpl' : nameOf(queueFormat, fields.queueFormat);
    const offered = spec.formats.length > 0 ? spec.formats : ['gqi-qpl'];
    if (format === undefined || !offered.includes(format)) {
      const place = { field: 'queueFormat', cause: `The device offers ${offered.join(', ')}.` };
      const detail = `queue format ${fields.queueFormat} was not offered`;
      throw new ViolationError('bad-admin-command', detail, place);
    }
    const blocks = `${blockCount} blocks from vector ${firstBlockVector}`;
    checkField(fields, 'firstBlockVector', (vector) => vector <= 1, blocks);
    checkField(fields, 'blockCount', (count) => count < spec.vectors, blocks);
    checkField(
      fields,
      'irqIndexStride',
      (stride) => stride >= irqIndexEntry.size,
      `an irq index stride of ${irqIndexStride}`,
    );
    checkField(
      fields,
      'counterArrayAddress',
      (address) => address % eventCounter.size === 0,
      'the counter array is not aligned',
    );
    this.irqIndexes = { address: fields.irqIndexArrayAddress, stride: irqIndexStride };
    this.#context = context;
    this.format = format;
    this.#allowsRawGqi =
      fields.queueFormat === 0 &&
      spec.extraOptions.some(({ id }) => id === optionId.gqiRawAddressing);
    this.#counterArray = counterArrayAddress;
    this.#counterCount = Math.min(fields.counterCount, spec.counterCount);
    space.check(counterArrayAddress, this.#counterCount * eventCounter.size, 'write');
    this.managementVector = firstBlockVector === 0 ? blockCount : 0;
    // GQI blocks start armed: Nanos writes a block's doorbell only after its first interrupt.
    const armed = isDqo(format)
      ? context.hasQuirk('dqo-starts-armed')
      : !context.hasQuirk('gqi-starts-masked');
    this.blocks = Array.from({ length: blockCount }, (_, block) => {
      const entry = irqIndexEntry.encode({ doorbellIndex: doorbellBase.irq + block });
      space.write(fields.irqIndexArrayAddress + block * irqIndexStride, entry);
      return new NotifyBlock(context, block, firstBlockVector + block, armed);
    });
  }

  get engines(): QueueEngine[] {
    return [...this.tx, ...this.rx].filter((engine) => engine !== undefined);
  }

  get inUse(): boolean {
    return this.engines.length > 0 || this.#pageLists.size > 0;
  }

  /** Bus addresses that the device may use at any time. */
  *addresses(): Generator<number> {
    yield this.#counterArray;
    for (const engine of this.engines) yield* engine.rings.map(({ address }) => address);
    for (const list of this.#pageLists.values()) yield* list.pages;
  }

  registerPageList(fields: CommandFields<'registerPageList'>): void {
    const { pageListId, pageCount, listAddress, pageSize } = fields;
    const { space, spec } = this.#context;
    const registered = [...this.#pageLists.values()].reduce((sum, list) => sum + list.entries, 0);
    checkField(
      fields,
      'pageListId',
      (id) => id !== admin.rawPageListId,
      'that page list id means raw addressing',
    );
    checkState(!this.#pageLists.has(pageListId), `page list ${pageListId} exists`);
    checkField(
      fields,
      'pageCount',
      (count) => count > 0 && registered + count <= spec.maxRegisteredPages,
      `a list of ${pageCount} pages`,
    );
    const entries = pageListEntry.decodeColumn(
      pageListEntry.fields.address,
      space.read(listAddress, pageCount * pageListEntry.size),
    );
    // Linux passes its own page size, up to 64 KiB. DPDK passes 0, and iPXE found that hardware
    // accepts nonsense, so any other value means 4 KiB.
    const parts = LARGE_PAGES.includes(pageSize) ? pageSize / PAGE_SIZE : 1;
    const pages = new Float64Array(pageCount * parts);
    for (let page = 0; page < pages.length; page++)
      pages[page] = entries[Math.floor(page / parts)]! + (page % parts) * PAGE_SIZE;
    const unaligned = entries.find((page) => !Number.isInteger(page / PAGE_SIZE));
    if (unaligned !== undefined) {
      const cause = byteOrderCause(unaligned, 8, (page) => space.overlaps(page, 1), hex);
      const detail = `the page at ${hex(unaligned)} is not aligned`;
      throw new ViolationError('bad-admin-command', detail, { cause });
    }
    space.checkEach(pages, 'read');
    this.#pageLists.set(pageListId, { entries: pageCount, pages });
  }

  unregisterPageList(id: number): void {
    const list = this.#pageLists.get(id);
    checkState(list !== undefined, `there is no page list ${id}`);
    checkState(!this.#isUsed(list), `a queue still uses page list ${id}`);
    this.#pageLists.delete(id);
  }

  createTx(given: CommandFields<'createTxQueue'>, egress: Egress, alternateMiss: boolean): void {
    const fields = { ...given, ringSize: this.#ringSizeOf(given) };
    const setup = this.#prepareQueue('tx', fields);
    if (isDqo(this.format)) {
      const size = fields.completionRingSize;
      checkField(
        fields,
        'completionRingSize',
        (each) => isPowerOfTwo(each) && each >= 16,
        `a completion ring of ${size} entries`,
      );
    }
    const Engine = isDqo(this.format) ? DqoTxEngine : GqiTxEngine;
    this.tx[fields.queueId] = new Engine(setup, egress, fields, alternateMiss);
    this.#announce(this.tx[fields.queueId]!);
  }

  createRx(given: CommandFields<'createRxQueue'>): void {
    // Drivers older than the `packetBufferSize` field leave it zero.
    const fields = {
      ...given,
      ringSize: this.#ringSizeOf(given),
      packetBufferSize: given.packetBufferSize || admin.defaultRxBufferSize,
    };
    const { packetBufferSize: size, headerBufferSize } = fields;
    const setup = this.#prepareQueue('rx', fields);
    if (isDqo(this.format)) {
      const isBufferSize = (each: number): boolean =>
        each % 128 === 0 && each >= 1024 && each <= 16256;
      checkField(fields, 'packetBufferSize', isBufferSize, `RX buffers of ${size} bytes`);
      this.#checkRingSize(fields, 'bufferRingSize');
      const splits =
        this.format === 'dqo-rda' && this.#context.spec.features.includes('bufferSizes');
      checkField(
        fields,
        'headerBufferSize',
        (each) => each <= (splits ? 256 : 0),
        `header buffers of ${headerBufferSize} bytes`,
      );
    } else {
      checkField(
        fields,
        'packetBufferSize',
        (each) => each === 2048 || each === 4096,
        `RX buffers of ${size} bytes`,
      );
    }
    this.rx[fields.queueId] = new (isDqo(this.format) ? DqoRxEngine : GqiRxEngine)(setup, fields);
    this.#announce(this.rx[fields.queueId]!);
    this.#listRxQueues();
  }

  destroy(direction: Direction, id: number): void {
    const engine = this[direction][id];
    checkState(engine !== undefined, `there is no ${direction.toUpperCase()} queue ${id}`);
    engine.destroy();
    this[direction][id] = undefined;
    this.#context.report({ type: 'queue', queue: engine.name, change: 'destroyed' });
    this.#listRxQueues();
  }

  close(): void {
    for (const engine of this.engines) engine.destroy();
    for (const block of this.blocks) block.close();
  }

  /** Destroys all queues and blocks because of a reset, and applies the reset quirks. */
  reset(): void {
    const context = this.#context;
    if (context.hasQuirk('reset-loses-completions'))
      for (const engine of this.engines) engine.stop();
    this.close();
    if (!context.hasQuirk('reset-zeroes-counters') || !context.busMaster) return;
    try {
      const zeroes = new Uint8Array(this.#counterCount * eventCounter.size);
      context.space.write(this.#counterArray, zeroes);
    } catch (error) {
      recordOrRethrow(context, error);
    }
  }

  #announce(engine: QueueEngine): void {
    const length = this.#counterCount * eventCounter.size;
    const counters: Region = { name: 'the counter array', address: this.#counterArray, length };
    const others = this.engines.filter((other) => other !== engine);
    checkLayout(engine, others, counters);
    this.#context.report({ type: 'queue', queue: engine.name, change: 'created' });
  }

  #listRxQueues(): void {
    this.rxIds = this.rx.flatMap((engine, id) => (engine ? [id] : []));
  }

  #isUsed(list: PageList): boolean {
    return this.engines.some(
      ({ setup }) => 'list' in setup.addressing && setup.addressing.list === list,
    );
  }

  /** In GQI, drivers from before rings could be resized leave the size zero, as Linux 6.1 does. */
  #ringSizeOf({ ringSize }: QueueFields): number {
    return isDqo(this.format) ? ringSize : ringSize || this.#context.spec.ringSize;
  }

  #checkRingSize<Field extends string>(fields: Record<Field, number>, field: Field): void {
    // The description advertises one maximum for all formats, but GQI-QPL's own is lower.
    const max =
      this.format === 'gqi-qpl'
        ? Math.max(gqi.maxQplRing, this.#context.spec.ringSize)
        : limits.maxRing;
    // DPDK picks its own sizes even from a device that does not offer the choice.
    checkField(
      fields,
      field,
      (size) => isPowerOfTwo(size) && size >= limits.minRing && size <= max,
      `a ring of ${fields[field]} entries, where ${this.format} takes ${limits.minRing} to ${max}`,
    );
  }

  /** Validates a new TX or RX queue, and tells the driver the queue's doorbell and counter. */
  #prepareQueue(direction: Direction, fields: QueueFields): QueueSetup {
    const context = this.#context;
    const { spec, space } = context;
    const { queueId: id, blockId } = fields;
    checkField(
      fields,
      'queueId',
      (each) => each < spec.queues,
      `queue ${id} is beyond the maximum`,
    );
    checkState(this[direction][id] === undefined, `${direction.toUpperCase()} queue ${id} exists`);
    checkField(
      fields,
      'blockId',
      (each) => each < this.blocks.length,
      `there is no notification block ${blockId}`,
    );
    this.#checkRingSize(fields, 'ringSize');
    const addressing = this.#addressingFor(fields.pageListId);

    // Like the hardware, pick from all the counters that were advertised.
    const counterIndex = spec.counterCount - 1 - 2 * id - (direction === 'rx' ? 1 : 0);
    checkState(
      counterIndex < this.#counterCount,
      `the driver gave only ${this.#counterCount} counters`,
    );
    const counterAddress = this.#counterArray + counterIndex * eventCounter.size;
    space.write(counterAddress, eventCounter.encode({ count: spec.counterStart }));
    const doorbellIndex = doorbellBase[direction] + id;
    // A TX queue's index is never junk: Linux reads that counter even in DQO, for ethtool.
    const reported =
      direction === 'rx' && context.hasQuirk('junk-in-unread-fields') ? JUNK : counterIndex;
    const response = queueResources.encode({ doorbellIndex, counterIndex: reported });
    space.write(fields.resourcesAddress, response);
    return { context, direction, id, block: this.blocks[blockId]!, addressing, counterAddress };
  }

  /** The queue format decides the addressing mode, because drivers disagree on the page list id. */
  #addressingFor(id: number): AddressingMode {
    if (!usesPageLists(this.format)) return { kind: 'bus' };
    // FreeBSD registers its DQO pages, but then creates its queues with no page list.
    if ((this.format === 'dqo-qpl' || this.#allowsRawGqi) && id === admin.rawPageListId)
      return { kind: 'bus' };
    const exists = (each: number): boolean => this.#pageLists.has(each);
    const missing = `there is no page list ${id}`;
    checkField({ pageListId: id }, 'pageListId', exists, missing, 'admin-out-of-order');
    const list = this.#pageLists.get(id)!;
    checkArg(!this.#isUsed(list), `page list ${id} serves another queue`);
    if (this.format === 'gqi-qpl') return { kind: 'offset', list };
    return { kind: 'registered', list, members: new Set(list.pages) };
  }
}
