// Lays out each queue's memory, words its create command, and builds its ring from the answer.
import { admin, queueResources } from '../protocol/admin.js';
import { dqoRxBuffer, dqoRxCompletion, dqoTxCompletion, dqoTxData } from '../protocol/dqo.js';
import { isDqo, usesPageLists, type Format } from '../protocol/formats.js';
import { gqiRxDescriptor, gqiRxSlot, gqiTxPacket } from '../protocol/gqi.js';
import { PAGE_SIZE } from '../protocol/pci.js';
import { command, type Command } from './admin/queue.js';
import type { BufferPool } from './memory/buffer-pool.js';
import type { PciFunction } from './bus.js';
import { PageTable, type DmaRegion, type DmaScope } from './memory/dma.js';
import type { DqoDecoder } from './dqo/rx-decoder.js';
import { DqoRxRing, type HeaderBuffers } from './dqo/rx.js';
import { DqoTxRing } from './dqo/tx.js';
import { EventCounter } from './gqi/counter.js';
import { GqiRxRing } from './gqi/rx.js';
import { GqiTxRing } from './gqi/tx.js';
import type { Plan } from './config.js';
import { Doorbell } from './registers.js';
import type { RxCounters, RxRing, TxCounters, TxRing } from './rings.js';

export interface QueueSite {
  readonly bus: PciFunction;
  readonly scope: DmaScope;
  readonly plan: Plan;
  readonly blockCount: number;
  readonly counterArray: DmaRegion;
  readonly decoder: DqoDecoder;
}

export interface QueueSetup<Ring, Counters> {
  readonly blockId: number;
  readonly pageListId: number;
  readonly buffers: DmaRegion;
  readonly create: Command;
  /** Call once `create` has passed. */
  build(counters: Counters): Ring;
}

export function addressingOf(format: Format): 'bus' | 'offset' {
  return format === 'gqi-qpl' ? 'offset' : 'bus';
}

export function doorbellFor(bus: PciFunction, format: Format, index: number): Doorbell {
  return new Doorbell(bus, index, isDqo(format) ? 'little' : 'big');
}

export function setUpTxQueue(site: QueueSite, queueId: number): QueueSetup<TxRing, TxCounters> {
  const { scope, plan } = site;
  const { format, txRingSize: size } = plan;
  const blockId = queueId;
  const pageListId = usesPageLists(format) ? blockId : admin.rawPageListId;
  const buffers = scope.allocate(plan.txPages * PAGE_SIZE, 'any');
  const pages = new PageTable(buffers, addressingOf(format));
  const resources = scope.allocate(queueResources.size);
  const descriptors = scope.allocate(size * (isDqo(format) ? dqoTxData : gqiTxPacket).size);
  const completions = isDqo(format) ? scope.allocate(size * dqoTxCompletion.size) : undefined;
  return {
    blockId,
    pageListId,
    buffers,
    create: command('createTxQueue', {
      queueId,
      blockId,
      pageListId,
      resourcesAddress: resources.address,
      ringAddress: descriptors.address,
      ringSize: size,
      ...(completions && { completionRingAddress: completions.address, completionRingSize: size }),
    }),
    build(counters) {
      const { doorbell, counter } = readResources(site, resources);
      const common = { size, descriptors, pages, doorbell, counters };
      return completions
        ? new DqoTxRing({ ...common, completions, buffers })
        : new GqiTxRing({ ...common, counter, fifo: buffers });
    },
  };
}

export function setUpRxQueue(
  site: QueueSite,
  queueId: number,
  pool: BufferPool,
): QueueSetup<RxRing, RxCounters> {
  const { scope, plan } = site;
  const { format, rxRingSize: size } = plan;
  const blockId = site.blockCount / 2 + queueId;
  const pageListId = usesPageLists(format) ? blockId : admin.rawPageListId;
  const resources = scope.allocate(queueResources.size);
  const completions = scope.allocate(
    size * (isDqo(format) ? dqoRxCompletion : gqiRxDescriptor).size,
  );
  const headers = plan.headerSplit ? headerBuffers(site, pool) : undefined;
  const slots = scope.allocate(size * (isDqo(format) ? dqoRxBuffer : gqiRxSlot).size);
  return {
    blockId,
    pageListId,
    buffers: pool.region,
    create: command('createRxQueue', {
      queueId,
      blockId,
      pageListId,
      resourcesAddress: resources.address,
      completionRingAddress: completions.address,
      bufferRingAddress: slots.address,
      ringSize: size,
      packetBufferSize: pool.bufferSize,
      ...(isDqo(format)
        ? {
            bufferRingSize: size,
            enableRsc: Number(plan.rsc),
            headerBufferSize: plan.headerBufferSize,
          }
        : { index: queueId }),
    }),
    build(counters) {
      const { doorbell, counter } = readResources(site, resources);
      const common = { size, slots, pool, doorbell, counters };
      return isDqo(format)
        ? new DqoRxRing({ ...common, completions, headers, decoder: site.decoder })
        : new GqiRxRing({ ...common, counter, descriptors: completions });
    },
  };
}

function headerBuffers(
  { scope, plan: { headerBufferSize: size } }: QueueSite,
  pool: BufferPool,
): HeaderBuffers {
  // A power of two, so that none crosses a page.
  const stride = 2 ** Math.ceil(Math.log2(size));
  const region = scope.allocate(pool.size * stride, 'any');
  return { region, pages: new PageTable(region, 'bus'), size, stride };
}

function readResources(
  { bus, plan, counterArray }: QueueSite,
  resources: DmaRegion,
): { doorbell: Doorbell; counter: EventCounter } {
  const { doorbellIndex, counterIndex } = queueResources.decode(resources.bytes);
  return {
    doorbell: doorbellFor(bus, plan.format, doorbellIndex),
    counter: new EventCounter(counterArray, counterIndex),
  };
}
