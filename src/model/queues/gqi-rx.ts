import { fence } from '../../util/bytes.js';
import { sumWords } from '../../packet/checksum.js';
import { ETHERNET_HEADER } from '../../packet/ethernet.js';
import type { CommandFields } from '../../protocol/admin.js';
import { gqi, gqiRxDescriptor, gqiRxSlot, nextSequence } from '../../protocol/gqi.js';
import { SharedWord } from '../address-space.js';
import { badGqiDoorbell } from '../diagnosis/doorbells.js';
import { JUNK } from '../quirks.js';
import type { RxBurst } from '../rx-burst.js';
import { isVerified, type RxMetadata } from '../rx-metadata.js';
import * as rxFlags from '../rx-flags.js';
import * as layout from '../simd/layout.js';
import { ViolationError } from '../violation.js';
import { MAX_BURST, type WireFrame } from '../wire.js';
import type { QueueSetup, RingProgress } from './engine.js';
import { RingMemory } from './memory.js';
import { RxEngine } from './rx-engine.js';

const fields = gqiRxDescriptor.fields;
const HASH = fields.rssHash.offset;
const CHECKSUM = fields.checksum.offset;
const LENGTH = fields.length.offset;
const FLAGS = fields.sequence.offset;
const CONTINUES = fields.continues.mask;
const SLOT = gqiRxSlot.size;
const DESCRIPTOR = gqiRxDescriptor.size;
const PAD: number = gqi.rxPad;
const L3_UNTAGGED = ETHERNET_HEADER;
const { FLAGS: FRAME_FLAGS, LENGTH: FRAME_LENGTH, HASH: FRAME_HASH } = layout;
const { L3, L4, IP_END, TRANSPORT_SUM } = layout;
const { IPV4, CHECKED } = rxFlags;
const VERDICTS = CHECKED | rxFlags.IP_CHECKSUM_BAD | rxFlags.TRANSPORT_CHECKSUM_BAD;

/** A descriptor's flags, by the frame's flags that say what the packet is. */
const PROTOCOL_FLAGS = 2 * rxFlags.FRAGMENT - 1;
const PROTOCOLS = Int32Array.from(
  { length: PROTOCOL_FLAGS + 1 },
  (_, flags) =>
    (flags & IPV4 ? fields.ipv4.mask : 0) |
    (flags & rxFlags.IPV6 ? fields.ipv6.mask : 0) |
    (flags & rxFlags.FRAGMENT ? fields.ipFragment.mask : 0) |
    (flags & rxFlags.TCP ? fields.tcp.mask : 0) |
    (flags & rxFlags.UDP ? fields.udp.mask : 0),
);

/** The addresses of one batch, in this machine's byte order. All queues share the array. */
const addresses = new Int32Array(2 * MAX_BURST);

export class GqiRxEngine extends RxEngine {
  readonly #slots: RingMemory;
  readonly #descriptors: RingMemory;
  readonly #counter: SharedWord;
  /** Each descriptor's flags and sequence number, kept here until the descriptor is published. */
  readonly #flags: Uint16Array;
  // These three slot counts are free-running.
  #doorbell: number;
  #position: number;
  #published: number;
  #sequence: number = gqi.firstSequence;
  #hung = false;
  readonly #sumsBadPackets: boolean;
  readonly #sumSkipsTags: boolean;
  /** The filler for unused descriptor fields: 0, or junk under `junk-in-unread-fields`. */
  readonly #unusedFieldFill: number;

  constructor(setup: QueueSetup, command: CommandFields<'createRxQueue'>) {
    super(setup, command.packetBufferSize, PAD, 0);
    const { space, spec } = setup.context;
    const { bufferRingAddress, completionRingAddress: address, ringSize } = command;
    this.#slots = new RingMemory(space, 'read', bufferRingAddress, ringSize, gqiRxSlot);
    this.#descriptors = new RingMemory(space, 'write', address, ringSize, gqiRxDescriptor);
    this.#sumsBadPackets = setup.context.hasQuirk('sums-bad-packets');
    this.#sumSkipsTags = setup.context.hasQuirk('sum-skips-vlan-tags');
    this.#unusedFieldFill = setup.context.hasQuirk('junk-in-unread-fields') ? JUNK : 0;
    this.#counter = new SharedWord(space, setup.counterAddress);
    this.#flags = new Uint16Array(ringSize);
    this.#doorbell = this.#position = this.#published = spec.counterStart | 0;
  }

  get rings(): RingMemory[] {
    return [this.#slots, this.#descriptors];
  }

  get progress(): RingProgress {
    const mask = this.#slots.size - 1;
    return {
      head: this.#position & mask,
      tail: this.#doorbell & mask,
      posted: (this.#doorbell - this.#position) | 0,
      used: (this.#position - this.setup.context.spec.counterStart) >>> 0,
      heldBack: 0,
    };
  }

  protected onDoorbell(value: number): void {
    if (((value - this.#doorbell) | 0) < 0 || ((value - this.#published) | 0) > this.#slots.size) {
      const detail = `the doorbell went from ${this.#doorbell >>> 0} to ${value >>> 0}`;
      const place = badGqiDoorbell(value, this.#doorbell, this.#published, this.#slots.size);
      throw new ViolationError('ring-overflow', detail, place);
    }
    this.#doorbell = value;
  }

  protected peekBuffers(burst: RxBurst, batch: Uint8Array, most: number): number {
    if (this.#hung) return 0;
    let slot = this.#slots.locate(this.#position);
    const count = Math.min(
      most,
      (this.#doorbell - this.#position) | 0,
      this.#slots.contiguousFrom(slot),
      this.#descriptors.contiguousFrom(this.#descriptors.locate(this.#position)),
    );
    const { view } = this.#slots;
    for (let done = 0; done < count; done++, slot += SLOT) {
      addresses[2 * done] = view.getInt32(slot + 4);
      addresses[2 * done + 1] = view.getInt32(slot);
    }
    return this.setTargets(burst, batch, count, addresses, 0, 2);
  }

  protected writeCompletions(burst: RxBurst, batch: Uint8Array, start: number, end: number): void {
    const frames = burst.fields;
    let at = this.#descriptors.locate(this.#position);
    const { view } = this.#descriptors;
    for (let done = start; done < end; done++, at += DESCRIPTOR) {
      const index = batch[done]!;
      const flags = frames[FRAME_FLAGS + index]!;
      const length = frames[FRAME_LENGTH + index]!;
      const l3 = frames[L3 + index]!;
      const ipEnd = frames[IP_END + index]!;
      let checksum = frames[TRANSPORT_SUM + index]!;
      if (!sumsWholeFrame(flags, l3, ipEnd, length, checksum))
        checksum = this.#checksumOf(
          burst.frame(index),
          flags,
          l3,
          frames[L4 + index]!,
          ipEnd,
          checksum,
        );
      const protocols = PROTOCOLS[flags & PROTOCOL_FLAGS]!;
      const hash = protocols === 0 ? this.#unusedFieldFill : frames[FRAME_HASH + index]!;
      this.#advance(protocols);
      writeDescriptor(view, at, hash, checksum, PAD + length, protocols);
    }
  }

  protected store(frame: WireFrame, metadata: RxMetadata): boolean {
    const { memory, offset, length } = frame;
    const { bufferSize } = this;
    if (this.#hung || PAD + length > ((this.#doorbell - this.#position) | 0) * bufferSize)
      return false;
    const { l3, l4, ipEnd } = metadata.layers;
    let checksum = this.#checksumOf(frame, metadata.flags, l3, l4, ipEnd, metadata.transportSum);
    let flags = PROTOCOLS[metadata.flags & PROTOCOL_FLAGS]!;
    let hash = flags === 0 ? this.#unusedFieldFill : metadata.hash;
    // Only the first descriptor describes the packet.
    for (
      let done = 0, pad = PAD;
      done < length;
      pad = flags = 0, hash = checksum = this.#unusedFieldFill
    ) {
      const part = Math.min(length - done, bufferSize - pad);
      const slot = this.#slots.locate(this.#position);
      const high = this.#slots.view.getInt32(slot);
      const low = this.#slots.view.getInt32(slot + 4);
      this.buffers.write(high, low, pad, part, memory, offset + done);
      done += part;

      const at = this.#descriptors.locate(this.#position);
      const { faults } = this.setup.context;
      const isOverlong = done === length && faults.tryFire('rx-overlong') !== undefined;
      if (done < length) flags |= CONTINUES;
      else if (faults.armed) flags |= this.#flagsOfFaults();
      this.#advance(flags);
      const reported = isOverlong ? bufferSize + 1 : pad + part;
      writeDescriptor(this.#descriptors.view, at, hash, checksum, reported, flags);
    }
    return true;
  }

  /** Publishes descriptors last to first, so the driver never finds only the start of a packet. */
  protected report(): void {
    const mask = this.#flags.length - 1;
    fence();
    for (let position = this.#position; position !== this.#published;) {
      position = (position - 1) | 0;
      const flags = this.#flags[position & mask]!;
      if (flags & CONTINUES) fence();
      const at = this.#descriptors.locate(position);
      this.#descriptors.view.setUint8(at + FLAGS + 1, flags);
    }
    this.#published = this.#position;
    // Linux polls the sequence numbers, but Nanos polls this event counter.
    this.#counter.store(this.#position);
    this.setup.block.signal();
  }

  /** The checksum of all bytes after the Ethernet header. It reuses the sum from verification. */
  #checksumOf(
    frame: WireFrame,
    flags: number,
    l3: number,
    l4: number,
    ipEnd: number,
    transportSum: number,
  ): number {
    // FreeBSD takes any nonzero sum to mean "verified", so an unverified packet gets 0.
    if (!isVerified(flags) && !this.#sumsBadPackets) return 0;
    const from = (this.#sumSkipsTags && l3) || ETHERNET_HEADER;
    if (transportSum === 0 || ipEnd !== frame.length) return sumFrame(frame, from, frame.length, 0);
    return sumFrame(frame, from, l4, transportSum);
  }

  /** Moves past a descriptor, and keeps its flags and sequence number for `report`. */
  #advance(flags: number): void {
    this.#flags[this.#position & (this.#flags.length - 1)] = flags | this.#sequence;
    this.#sequence = nextSequence(this.#sequence);
    this.#position = (this.#position + 1) | 0;
  }

  /** Fires the armed faults that set a flag in a packet's last descriptor, and returns the flag. */
  #flagsOfFaults(): number {
    const { faults } = this.setup.context;
    if (faults.tryFire('rx-unfinished')) {
      // The queue hangs: a driver would take any later descriptor for the rest of this packet.
      this.#hung = true;
      return CONTINUES;
    }
    return faults.tryFire('rx-error') ? fields.error.mask : 0;
  }
}

/**
 * Whether a frame's transport sum is also its descriptor's checksum, as in most traffic. The IPv4
 * header of a verified packet sums to zero, and the frame must have no VLAN tag or padding.
 */
function sumsWholeFrame(
  flags: number,
  l3: number,
  ipEnd: number,
  length: number,
  sum: number,
): boolean {
  return (
    (flags & (IPV4 | VERDICTS)) === (IPV4 | CHECKED) &&
    l3 === L3_UNTAGGED &&
    ipEnd === length &&
    sum !== 0
  );
}

function sumFrame({ memory, offset }: WireFrame, from: number, to: number, seed: number): number {
  return sumWords(memory.view, offset + from, offset + to, seed);
}

function writeDescriptor(
  view: DataView,
  at: number,
  hash: number,
  checksum: number,
  length: number,
  flags: number,
): void {
  view.setInt32(at + HASH, hash);
  view.setUint16(at + CHECKSUM, checksum);
  view.setUint16(at + LENGTH, length);
  // `report` writes the sequence byte later, after a barrier. V8 may split a 16-bit store.
  view.setUint8(at + FLAGS, flags >> 8);
}
