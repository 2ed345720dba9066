// Allocates each queue's memory, builds its create command, and reads the device's reply.
import { admin, queueResources } from '../../../protocol/admin.js';
import { dqoRxBuffer, dqoRxCompletion, dqoTxCompletion, dqoTxData } from '../../../protocol/dqo.js';
import { isDqo, usesPageLists } from '../../../protocol/formats.js';
import { gqiRxDescriptor, gqiRxSlot, gqiTxPacket } from '../../../protocol/gqi.js';
import { PAGE_SIZE } from '../../../protocol/pci.js';
import type { ResolvedConfig } from '../config.js';
import type { BufferPool } from '../../memory/buffer-pool.js';
import type { DmaRegion, DmaScope } from '../../memory/dma.js';
import type { MemoryRef, PairDescription, QueueDescription } from '../../datapath/queue-pair.js';
import { command, type Command } from './queue.js';

export interface QueueLayout {
  readonly size: number;
  readonly blockId: number;
  readonly pageListId: number;
  /** The buffer in which the device writes the doorbell and counter indices of the queue. */
  readonly resources: DmaRegion;
  readonly submissions: DmaRegion;
  readonly completions: DmaRegion | undefined;
  readonly buffers: DmaRegion;
  readonly headers?: PairDescription['headers'];
  readonly create: Command;
}

export function toMemoryRef({ address, bytes }: DmaRegion): MemoryRef {
  return { address, length: bytes.length };
}

export function layOutTxQueue(
  scope: DmaScope,
  { format, txRingSize: size, txPages }: ResolvedConfig,
  queueId: number,
): QueueLayout {
  const blockId = queueId;
  const pageListId = usesPageLists(format) ? blockId : admin.rawPageListId;
  const buffers = scope.allocate(txPages * PAGE_SIZE, 'any');
  const resources = scope.allocate(queueResources.size);
  const submissions = scope.allocate(size * (isDqo(format) ? dqoTxData : gqiTxPacket).size);
  const completions = isDqo(format) ? scope.allocate(size * dqoTxCompletion.size) : undefined;
  const layout = { size, blockId, pageListId, resources, submissions, completions, buffers };
  return {
    ...layout,
    create: command('createTxQueue', {
      queueId,
      blockId,
      pageListId,
      resourcesAddress: resources.address,
      ringAddress: submissions.address,
      ringSize: size,
      ...(completions && { completionRingAddress: completions.address, completionRingSize: size }),
    }),
  };
}

export function layOutRxQueue(
  scope: DmaScope,
  config: ResolvedConfig,
  { queueId, blockId, pool }: { queueId: number; blockId: number; pool: BufferPool },
): QueueLayout {
  const { format, rxRingSize: size, headerBufferSize } = config;
  const pageListId = usesPageLists(format) ? blockId : admin.rawPageListId;
  const resources = scope.allocate(queueResources.size);
  const completionSize = (isDqo(format) ? dqoRxCompletion : gqiRxDescriptor).size;
  const completions = scope.allocate(size * completionSize);
  // The stride is a power of two, so that no header buffer crosses a page.
  const stride = 2 ** Math.ceil(Math.log2(headerBufferSize));
  const headers = config.headerSplit ? scope.allocate(pool.size * stride, 'any') : undefined;
  const submissions = scope.allocate(size * (isDqo(format) ? dqoRxBuffer : gqiRxSlot).size);
  const buffers = pool.region;
  const layout = { size, blockId, pageListId, resources, submissions, completions, buffers };
  return {
    ...layout,
    headers: headers && { buffers: toMemoryRef(headers), size: headerBufferSize, stride },
    create: command('createRxQueue', {
      queueId,
      blockId,
      pageListId,
      resourcesAddress: resources.address,
      completionRingAddress: completions.address,
      bufferRingAddress: submissions.address,
      ringSize: size,
      packetBufferSize: pool.bufferSize,
      ...(isDqo(format)
        ? { bufferRingSize: size, enableRsc: Number(config.rsc), headerBufferSize }
        : { index: queueId }),
    }),
  };
}

/** Call this after `create` succeeds, with the IRQ doorbell index of each notification block. */
export function describeQueue(queue: QueueLayout, irqDoorbells: number[]): QueueDescription {
  const { doorbellIndex, counterIndex } = queueResources.decode(queue.resources.bytes);
  return {
    size: queue.size,
    submissions: toMemoryRef(queue.submissions),
    completions: queue.completions && toMemoryRef(queue.completions),
    buffers: toMemoryRef(queue.buffers),
    doorbellIndex,
    counterIndex,
    irqDoorbellIndex: irqDoorbells[queue.blockId]!,
    vector: queue.blockId,
  };
}
