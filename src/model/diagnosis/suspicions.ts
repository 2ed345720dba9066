// Looks at the device and at the driver's memory for signs of a stall or of reused memory. One look
// proves nothing, since a driver may be between two steps. stall-watch.ts warns of a sign that lasts.
import { hex } from '../../util/bytes.js';
import { adminCommand, eventCounter, irqIndexEntry, opcode } from '../../protocol/admin.js';
import { isDqo } from '../../protocol/formats.js';
import { nameOf } from '../../protocol/struct.js';
import type { AddressSpace } from '../address-space.js';
import { doorbellBase, type DeviceResources } from '../admin/resources.js';
import type { AdminRing } from '../admin/ring.js';
import type { QueueEngine } from '../queues/engine.js';
import type { FindingPlace, WarningName } from '../violation.js';
import { ringSizeCause } from './causes.js';
import { looksPosted } from './entries.js';
import { overlap, regionsOf } from './layout.js';

/** An emulated guest on a busy host can take a second or two between two steps. */
const STALL_MS = 3000;
const INTERRUPT_MS = 5000;
const MAX_COUNTER_ERROR = 16_384;
const MANY_PACKETS = 128;

export interface Suspicion extends FindingPlace {
  readonly name: WarningName;
  readonly detail: string;
  /** How long the sign must last. It starts again whenever `detail` or the place changes. */
  readonly forMs: number;
  /** True if a driver that resets the device while this sign shows is surely at fault. */
  readonly holdsAtReset?: boolean;
}

export function* adminSuspicions(ring: AdminRing, space: AddressSpace): Generator<Suspicion> {
  const slot = ring.awaitedSlot;
  const bytes =
    slot !== undefined && space.peek(ring.address + slot * adminCommand.size, adminCommand.size);
  const command = bytes && adminCommand.decode(bytes);
  const name = command && command.status === 0 && nameOf(opcode, command.opcode);
  if (!name) return;
  yield {
    name: 'no-admin-doorbell',
    detail: `${name} is in the ring, and the device is waiting for the admin doorbell`,
    queue: 'admin queue',
    slot,
    cause: `Write the number of commands so far, ${(ring.finished + 1) >>> 0}, to adminDoorbell.`,
    forMs: STALL_MS,
    holdsAtReset: true,
  };
}

/** Checks that the words which the device wrote for the driver are still as it left them. */
export function* reuseSuspicions(
  resources: DeviceResources,
  space: AddressSpace,
): Generator<Suspicion> {
  const { address, stride } = resources.irqIndexes;
  for (const { id } of resources.blocks) {
    const bytes = space.peek(address + id * stride, irqIndexEntry.size);
    if (bytes === undefined || irqIndexEntry.decode(bytes).doorbellIndex === doorbellBase.irq + id)
      continue;
    return yield reused(`the doorbell index of notification block ${id}`, address + id * stride);
  }
  if (isDqo(resources.format)) return;
  for (const { name, setup, progress, isStopped } of resources.engines) {
    const bytes = space.peek(setup.counterAddress, eventCounter.size);
    const count = bytes && eventCounter.decode(bytes).count - setup.context.spec.counterStart;
    // The counter lags the device by a batch, and a fault can put it two rings ahead.
    if (
      count === undefined ||
      isStopped ||
      Math.abs((count - progress.used) | 0) <= MAX_COUNTER_ERROR
    )
      continue;
    return yield reused(`the event counter of ${name}`, setup.counterAddress);
  }
}

/** Whether the driver has armed the queue's block after an interrupt, or has read many packets. */
function hasMadeProgress({ setup, progress, rings }: QueueEngine): boolean {
  const reposted = progress.used + progress.posted - rings[0]!.size;
  return setup.block.armings.since > 0 || (setup.direction === 'rx' && reposted >= MANY_PACKETS);
}

function reused(what: string, address: number): Suspicion {
  return {
    name: 'memory-reused',
    detail: `${what}, at ${hex(address)}, has been overwritten while the device is live`,
    cause:
      'The device still writes to its rings. Reset it, and wait until it confirms, before that ' +
      'memory is freed or another program takes over.',
    forMs: STALL_MS,
    holdsAtReset: true,
  };
}

/** Watches one queue. It compares memory with what was there before, to tell new entries from old. */
export class QueueInspector {
  readonly #engine: QueueEngine;
  readonly #resources: DeviceResources;
  readonly #pastEndAtStart: string | undefined;
  #atTail: { readonly doorbells: number; readonly bytes: string | undefined };

  constructor(engine: QueueEngine, resources: DeviceResources) {
    this.#engine = engine;
    this.#resources = resources;
    this.#pastEndAtStart = this.#entriesAt(engine.rings[0]!.size)?.join();
    this.#atTail = { doorbells: 0, bytes: this.#entriesAt(engine.progress.tail)?.join() };
  }

  *suspicions(): Generator<Suspicion> {
    const { name: queue, isStopped, setup } = this.#engine;
    if (isStopped) return;
    const doorbell = setup.direction === 'tx' ? this.#unrungDescriptor() : this.#neverPosted();
    for (const each of [doorbell, this.#unarmedInterrupt(), this.#entriesPastEnd()])
      if (each) yield { queue, ...each };
  }

  #unrungDescriptor(): Suspicion | undefined {
    const { doorbells, progress } = this.#engine;
    const entries = this.#entriesAt(progress.tail);
    if (doorbells !== this.#atTail.doorbells) this.#atTail = { doorbells, bytes: entries?.join() };
    if (entries?.join() === this.#atTail.bytes || !this.#looksPosted(entries)) return undefined;
    return {
      name: 'no-tx-doorbell',
      detail: "a descriptor is in the ring, and the device is waiting for the queue's doorbell",
      slot: progress.tail,
      cause: `The driver has rung it ${doorbells} times. The device reads only what a doorbell covers.`,
      forMs: STALL_MS,
      holdsAtReset: doorbells === 0,
    };
  }

  #neverPosted(): Suspicion | undefined {
    const hasBuffers = ({ setup, doorbells }: QueueEngine): boolean =>
      setup.direction === 'rx' && doorbells > 0;
    // A driver may start some queues later, so one idle queue among others is no fault by itself.
    const isWanted = this.#resources.rx[this.#engine.setup.id]!.noBufferDrops > 0;
    if (this.#engine.doorbells > 0 || (!isWanted && this.#resources.engines.some(hasBuffers)))
      return undefined;
    return {
      name: 'no-rx-doorbell',
      detail: "it has never had a buffer, and the device is waiting for the queue's doorbell",
      cause: 'Buffers in the ring count only once a doorbell covers them.',
      forMs: STALL_MS,
    };
  }

  /** A driver that applies backpressure also leaves a block unarmed, but only after some progress. */
  #unarmedInterrupt(): Suspicion | undefined {
    const { setup, progress } = this.#engine;
    const { id, isPending, polled, armings, interrupts } = setup.block;
    const peers = this.#resources.engines.filter(
      (each) => each.setup.direction === setup.direction,
    );
    if (!isPending || polled || peers.some(hasMadeProgress)) return undefined;
    const name = 'interrupt-not-armed';
    if (interrupts > 0 && armings.before > 0) {
      const detail = `notification block ${id} has not been armed since its first interrupt, and the device is waiting to send another`;
      const cause = "Each interrupt disarms its block. Write the block's doorbell after each poll.";
      return { name, detail, cause, forMs: INTERRUPT_MS };
    }
    if (progress.heldBack === 0) return undefined;
    const detail = `the device holds completions back, and is waiting for notification block ${id} to be armed`;
    const cause = 'A driver that polls must set noInterruptMode in the doorbell of that block.';
    return { name, detail, cause, forMs: INTERRUPT_MS };
  }

  #entriesPastEnd(): Suspicion | undefined {
    const { rings, progress } = this.#engine;
    const { address, size, entrySize } = rings[0]!;
    if (progress.used + progress.posted < size) return undefined;
    const entries = this.#entriesAt(size);
    // Entries that were there from the start may be an old ring's, so they count only in a stall.
    const isStarved = this.#engine.setup.direction === 'rx' && progress.posted === 0;
    if (entries?.join() === this.#pastEndAtStart && !isStarved) return undefined;
    const pastEnd = { address: address + size * entrySize, length: 2 * entrySize };
    const regions = this.#resources.engines.flatMap(regionsOf);
    if (!this.#looksPosted(entries) || regions.some((each) => overlap(pastEnd, each)))
      return undefined;
    return {
      name: 'ring-larger-than-declared',
      detail: 'the driver has written entries past the end of the ring, where the device wraps',
      slot: size,
      field: 'ringSize',
      value: size,
      cause: ringSizeCause(size),
      forMs: STALL_MS,
    };
  }

  #entriesAt(slot: number): Uint8Array | undefined {
    const { rings, setup } = this.#engine;
    const { address, entrySize } = rings[0]!;
    return setup.context.space.peek(address + slot * entrySize, 2 * entrySize);
  }

  #looksPosted(entries: Uint8Array | undefined): boolean {
    const dqo = isDqo(this.#resources.format);
    return entries !== undefined && looksPosted(entries, this.#engine.setup, dqo);
  }
}
