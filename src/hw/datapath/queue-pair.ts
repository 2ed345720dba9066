// Builds a TX and an RX queue from a plain description. The description survives `structuredClone`,
// and everything else comes through `PairAccess`, so any thread can build a pair. The session
// builds the main thread's pairs, and each worker builds its own.
import type { Observable } from 'rxjs';
import { dqo as dqoLimits } from '../../protocol/dqo.js';
import { isDqo, type Format } from '../../protocol/formats.js';
import { PAGE_SIZE } from '../../protocol/pci.js';
import type { Clock } from '../../util/clock.js';
import { LatestClockReading } from './dqo/latest-clock-reading.js';
import { DqoDecoder, DqoRxRing, type PacketTypes } from './dqo/rx.js';
import { DqoTxRing } from './dqo/tx.js';
import { EventCounter } from './gqi/counter.js';
import { GqiRxRing } from './gqi/rx.js';
import { GqiTxRing } from './gqi/tx.js';
import { dqoIrq, gqiIrq, Doorbell, type DoorbellBus, type IrqControl } from './doorbells.js';
import { addressingOf, type BufferPool } from '../memory/buffer-pool.js';
import { PageTable, type DmaRegion } from '../memory/dma.js';
import type { RxCounters, RxRing, TxCounters, TxRing } from './rings.js';

/** Identifies a DMA region by its bus address, in a form that can be sent to another thread. */
export interface MemoryRef {
  readonly address: number;
  readonly length: number;
}

export interface QueueDescription {
  /** Entries in each ring. */
  readonly size: number;
  /** The ring that the driver writes: TX descriptors, or the addresses of RX buffers. */
  readonly submissions: MemoryRef;
  /** The ring that the device writes. GQI TX has none: the device advances an event counter. */
  readonly completions: MemoryRef | undefined;
  readonly buffers: MemoryRef;
  /** Indices of 32-bit words in BAR2: the queue's doorbell, and its interrupt doorbell. */
  readonly doorbellIndex: number;
  readonly irqDoorbellIndex: number;
  readonly counterIndex: number;
  /** The queue's MSI-X vector. */
  readonly vector: number;
}

export interface PairDescription {
  readonly index: number;
  readonly format: Format;
  readonly tx: QueueDescription;
  readonly rx: QueueDescription;
  readonly eventCounters: MemoryRef;
  /** The header buffers, if header split is on: one for each RX buffer, `stride` bytes apart. */
  readonly headers: { buffers: MemoryRef; size: number; stride: number } | undefined;
  readonly packetTypes: PacketTypes;
}

export interface PairCounters {
  readonly tx: TxCounters;
  readonly rx: RxCounters;
}

/** A thread's access to the resources in a `PairDescription`. Pools and counters outlive resets. */
export interface PairAccess {
  readonly bus: DoorbellBus;
  readonly clock: Clock;
  /** The interrupts of each MSI-X vector. The array is empty when the driver polls. */
  readonly vectors: readonly Observable<void>[];
  memory(ref: MemoryRef): DmaRegion;
  pool(ref: MemoryRef): BufferPool;
  counters(index: number): PairCounters;
}

/** A queue that exists on the device: its ring and its interrupt. */
export interface QueueWithIrq<Ring> {
  readonly ring: Ring;
  readonly irq: IrqControl;
  /** Emits on each of the queue's interrupts. Absent when the driver polls. */
  readonly interrupt$: Observable<void> | undefined;
}

export interface QueuePair {
  readonly tx: QueueWithIrq<TxRing>;
  readonly rx: QueueWithIrq<RxRing>;
  readonly counters: PairCounters;
}

/** The parameters of a queue pair that can change while it runs. */
export interface PairTuning {
  readonly rxModerationUs: number;
  readonly txModerationUs: number;
  /** The last NIC clock reading, requested at `askedAt` on a host clock that began at `origin`. */
  readonly nicClock?:
    | { readonly reading: bigint; readonly askedAt: number; readonly origin: number }
    | undefined;
}

/** Applies `tuning` to a pair. `origin` is when the clock of the pair's own thread began. */
export function tunePair({ rx, tx }: QueuePair, tuning: PairTuning, origin: number): void {
  rx.irq.moderate(tuning.rxModerationUs);
  tx.irq.moderate(tuning.txModerationUs);
  const { nicClock } = tuning;
  if (!nicClock) return;
  const askedAt = nicClock.askedAt + (nicClock.origin - origin);
  rx.ring.addClockReading?.(nicClock.reading, askedAt, rx.irq.mayDelayCompletions());
}

/** Throws if the device has named a doorbell or a counter that does not exist. */
export function buildQueuePair(description: PairDescription, access: PairAccess): QueuePair {
  const { format, tx, rx, headers } = description;
  const dqo = isDqo(format);
  const counters = access.counters(description.index);
  const doorbellAt = (index: number): Doorbell =>
    new Doorbell(access.bus, index, dqo ? 'little' : 'big');
  const partsOf = ({ size, doorbellIndex }: QueueDescription) => ({
    size,
    doorbell: doorbellAt(doorbellIndex),
  });
  const withIrq = <Ring>({ irqDoorbellIndex, vector }: QueueDescription, ring: Ring) => ({
    ring,
    irq: (dqo ? dqoIrq : gqiIrq)(doorbellAt(irqDoorbellIndex)),
    interrupt$: access.vectors[vector],
  });

  const buffers = access.memory(tx.buffers);
  const txParts = {
    ...partsOf(tx),
    descriptors: access.memory(tx.submissions),
    pages: new PageTable(buffers, addressingOf(format)),
    counters: counters.tx,
  };
  // Only the TX counter is used. Linux never reads an RX queue's, so its index may be anything.
  const counter = dqo
    ? undefined
    : new EventCounter(access.memory(description.eventCounters), tx.counterIndex);
  const txRing = counter
    ? new GqiTxRing({ ...txParts, fifo: buffers, counter })
    : new DqoTxRing({
        ...txParts,
        buffers,
        completions: access.memory(tx.completions!),
        maxBuffer: format === 'dqo-qpl' ? dqoLimits.qplTxBuffer : PAGE_SIZE,
      });

  const completions = access.memory(rx.completions!);
  const rxParts = {
    ...partsOf(rx),
    slots: access.memory(rx.submissions),
    pool: access.pool(rx.buffers),
    counters: counters.rx,
  };
  const region = headers && access.memory(headers.buffers);
  const headerBuffers = region && { ...headers, region, pages: new PageTable(region, 'bus') };
  const rxRing = counter
    ? new GqiRxRing({ ...rxParts, descriptors: completions, firstCount: counter.read() })
    : new DqoRxRing({
        ...rxParts,
        completions,
        headers: headerBuffers,
        decoder: new DqoDecoder(description.packetTypes),
        clockReadings: new LatestClockReading(access.clock),
      });

  return { tx: withIrq(tx, txRing), rx: withIrq(rx, rxRing), counters };
}
