// A TX and an RX queue, built from a plain description. The description survives `structuredClone`,
// and all else comes through `PairAccess`, so a pair depends on nothing of the thread that set
// the device up. The session builds those of the main thread, and each worker its own.
import type { Observable } from 'rxjs';
import { dqo as dqoLimits } from '../../protocol/dqo.js';
import { isDqo, type Format } from '../../protocol/formats.js';
import { PAGE_SIZE } from '../../protocol/pci.js';
import type { Clock } from '../../util/clock.js';
import { ClockReadings } from './dqo/clock-readings.js';
import { DqoDecoder, DqoRxRing, type PacketTypes } from './dqo/rx.js';
import { DqoTxRing } from './dqo/tx.js';
import { EventCounter } from './gqi/counter.js';
import { GqiRxRing } from './gqi/rx.js';
import { GqiTxRing } from './gqi/tx.js';
import { dqoIrq, gqiIrq, Doorbell, type DoorbellBus, type IrqControl } from './doorbells.js';
import { addressingOf, type BufferPool } from '../memory/buffer-pool.js';
import { PageTable, type DmaRegion } from '../memory/dma.js';
import type { RxCounters, RxRing, TxCounters, TxRing } from './rings.js';

/** DMA memory, by its bus address. */
export interface MemoryRef {
  readonly address: number;
  readonly length: number;
}

export interface QueueDescription {
  /** Entries in each ring. */
  readonly size: number;
  /** The ring that the driver writes: TX descriptors, or the addresses of RX buffers. */
  readonly submissions: MemoryRef;
  /** The ring that the device writes. GQI has none for TX, where it moves a counter instead. */
  readonly completions: MemoryRef | undefined;
  readonly buffers: MemoryRef;
  /** Words of BAR2: for new entries, and for arming the interrupt. */
  readonly doorbellIndex: number;
  readonly irqDoorbellIndex: number;
  readonly counterIndex: number;
  /** Its MSI-X vector. */
  readonly vector: number;
}

export interface PairDescription {
  readonly index: number;
  readonly format: Format;
  readonly tx: QueueDescription;
  readonly rx: QueueDescription;
  readonly eventCounters: MemoryRef;
  /** With header split: one for each RX buffer, `stride` apart. */
  readonly headers: { buffers: MemoryRef; size: number; stride: number } | undefined;
  readonly packetTypes: PacketTypes;
}

export interface PairCounters {
  readonly tx: TxCounters;
  readonly rx: RxCounters;
}

/** How one thread reaches what a description names. Pools and counters last through resets. */
export interface PairAccess {
  readonly bus: DoorbellBus;
  readonly clock: Clock;
  /** Empty when the driver polls. */
  readonly vectors: readonly Observable<void>[];
  memory(ref: MemoryRef): DmaRegion;
  pool(ref: MemoryRef): BufferPool;
  counters(index: number): PairCounters;
}

/** A created queue, and how it signals. */
export interface LiveQueue<Ring> {
  readonly ring: Ring;
  readonly irq: IrqControl;
  /** Absent when the driver polls. */
  readonly interrupt$: Observable<void> | undefined;
}

export interface QueuePair {
  readonly tx: LiveQueue<TxRing>;
  readonly rx: LiveQueue<RxRing>;
  readonly counters: PairCounters;
}

/** What changes for a pair while it runs. */
export interface Tuning {
  readonly rxModerationUs: number;
  readonly txModerationUs: number;
  /** The latest reading of the NIC's clock, and when it was asked for, on a clock that began at `origin`. */
  readonly nicClock?:
    | { readonly reading: bigint; readonly askedAt: number; readonly origin: number }
    | undefined;
}

/** `origin` is that of the clock of the pair's thread. */
export function tunePair({ rx, tx }: QueuePair, tuning: Tuning, origin: number): void {
  rx.irq.moderate(tuning.rxModerationUs);
  tx.irq.moderate(tuning.txModerationUs);
  const { nicClock } = tuning;
  if (nicClock)
    rx.ring.noteClock?.(
      nicClock.reading,
      nicClock.askedAt + (nicClock.origin - origin),
      rx.irq.mayHoldBack(),
    );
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
  const live = <Ring>({ irqDoorbellIndex, vector }: QueueDescription, ring: Ring) => ({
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
  // Linux never reads an RX queue's counter, so that index may be anything.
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
        clockReadings: new ClockReadings(access.clock),
      });

  return { tx: live(tx, txRing), rx: live(rx, rxRing), counters };
}
