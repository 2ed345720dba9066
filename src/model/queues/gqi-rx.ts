import { fence } from '../../util/bytes.js';
import { sumWords } from '../../packet/checksum.js';
import { ETHERNET_HEADER } from '../../packet/ethernet.js';
import { ipProtocol, type Layers } from '../../packet/layers.js';
import type { CommandFields } from '../../protocol/admin.js';
import { gqi, gqiRxDescriptor, gqiRxSlot, nextSequence } from '../../protocol/gqi.js';
import { SharedWord } from '../address-space.js';
import { badGqiDoorbell } from '../diagnosis/doorbells.js';
import { JUNK } from '../quirks.js';
import type { RxMetadata } from '../rx-metadata.js';
import { ViolationError } from '../violation.js';
import type { WireFrame } from '../wire.js';
import type { QueueSetup, RingProgress } from './engine.js';
import { RingMemory } from './memory.js';
import { RxEngine, type RxBurstEntry } from './rx-engine.js';

const fields = gqiRxDescriptor.fields;
const HASH = fields.rssHash.offset;
const CHECKSUM = fields.checksum.offset;
const LENGTH = fields.length.offset;
const FLAGS = fields.sequence.offset;
const CONTINUES = fields.continues.mask;
const PAD: number = gqi.rxPad;

export class GqiRxEngine extends RxEngine {
  readonly #slots: RingMemory;
  readonly #descriptors: RingMemory;
  readonly #counter: SharedWord;
  /** Each descriptor's flags and sequence number, kept here until the descriptor is published. */
  readonly #flags: Uint16Array;
  // These four slot counts are free-running.
  #doorbell: number;
  #reserved: number;
  #position: number;
  #published: number;
  #sequence: number = gqi.firstSequence;
  #hung = false;
  readonly #sumsBadPackets: boolean;
  readonly #sumSkipsTags: boolean;
  /** The filler for unused descriptor fields: 0, or junk under `junk-in-unread-fields`. */
  readonly #unusedFieldFill: number;

  constructor(setup: QueueSetup, command: CommandFields<'createRxQueue'>) {
    super(setup, command.packetBufferSize);
    const { space, spec } = setup.context;
    const { bufferRingAddress, completionRingAddress: address, ringSize } = command;
    this.#slots = new RingMemory(space, 'read', bufferRingAddress, ringSize, gqiRxSlot);
    this.#descriptors = new RingMemory(space, 'write', address, ringSize, gqiRxDescriptor);
    this.#sumsBadPackets = setup.context.hasQuirk('sums-bad-packets');
    this.#sumSkipsTags = setup.context.hasQuirk('sum-skips-vlan-tags');
    this.#unusedFieldFill = setup.context.hasQuirk('junk-in-unread-fields') ? JUNK : 0;
    this.#counter = new SharedWord(space, setup.counterAddress);
    this.#flags = new Uint16Array(ringSize);
    this.#doorbell = this.#reserved = this.#position = this.#published = spec.counterStart | 0;
  }

  get rings(): RingMemory[] {
    return [this.#slots, this.#descriptors];
  }

  get progress(): RingProgress {
    const mask = this.#slots.size - 1;
    return {
      head: this.#reserved & mask,
      tail: this.#doorbell & mask,
      posted: (this.#doorbell - this.#reserved) | 0,
      used: (this.#reserved - this.setup.context.spec.counterStart) >>> 0,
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

  protected takeBuffer(length: number, { buffer }: RxBurstEntry): boolean {
    if (this.#hung || this.#reserved === this.#doorbell || PAD + length > this.bufferSize)
      return false;
    const slot = this.#slots.locate(this.#reserved);
    const { view } = this.#slots;
    if (!this.buffers.pointAt(view.getInt32(slot), view.getInt32(slot + 4), PAD, length, buffer))
      return false;
    this.#reserved = (this.#reserved + 1) | 0;
    return true;
  }

  protected writeCompletion({ frame, buffer, metadata }: RxBurstEntry): void {
    const flags = protocolFlags(metadata.layers);
    const hash = flags === 0 ? this.#unusedFieldFill : metadata.hash;
    this.#finish(this.#fill(hash, this.#checksumOf(frame, metadata), PAD + buffer.length), flags);
  }

  protected store(frame: WireFrame, metadata: RxMetadata): boolean {
    const { memory, offset, length } = frame;
    const { bufferSize } = this;
    if (this.#hung || PAD + length > ((this.#doorbell - this.#position) | 0) * bufferSize)
      return false;
    let checksum = this.#checksumOf(frame, metadata);
    let flags = protocolFlags(metadata.layers);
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

      const at = this.#fill(hash, checksum, pad + part);
      if (done < length) flags |= CONTINUES;
      else if (this.setup.context.faults.armed) flags |= this.#injectFaults(at);
      this.#finish(at, flags);
    }
    this.#reserved = this.#position;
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
  #checksumOf({ memory: { view }, offset, length }: WireFrame, metadata: RxMetadata): number {
    // FreeBSD takes any nonzero sum to mean "verified", so an unverified packet gets 0.
    if (!metadata.verified && !this.#sumsBadPackets) return 0;
    const { layers, transportSum, ipChecksumBad } = metadata;
    const from = (this.#sumSkipsTags && layers.l3) || ETHERNET_HEADER;
    if (transportSum <= 0 || layers.ipEnd !== length)
      return sumWords(view, offset + from, offset + length);
    // A valid IPv4 header sums to zero, so the transport sum is the whole answer.
    if (from === layers.l3 && layers.ipVersion === 4 && !ipChecksumBad) return transportSum;
    return sumWords(view, offset + from, offset + layers.l4, transportSum);
  }

  /** Writes the hash, checksum and length into the next descriptor, and returns its offset. */
  #fill(hash: number, checksum: number, length: number): number {
    const at = this.#descriptors.locate(this.#position);
    const { view } = this.#descriptors;
    view.setInt32(at + HASH, hash);
    view.setUint16(at + CHECKSUM, checksum);
    view.setUint16(at + LENGTH, length);
    return at;
  }

  #finish(at: number, flags: number): void {
    // `report` writes the sequence byte later, after a barrier. V8 may split a 16-bit store.
    this.#descriptors.view.setUint8(at + FLAGS, flags >> 8);
    this.#flags[this.#position & (this.#flags.length - 1)] = flags | this.#sequence;
    this.#sequence = nextSequence(this.#sequence);
    this.#position = (this.#position + 1) | 0;
  }

  /** Applies armed faults to a packet's last descriptor, and returns the flags that they add. */
  #injectFaults(at: number): number {
    const { faults } = this.setup.context;
    if (faults.tryFire('rx-overlong'))
      this.#descriptors.view.setUint16(at + LENGTH, this.bufferSize + 1);
    if (faults.tryFire('rx-unfinished')) {
      // The queue hangs: a driver would take any later descriptor for the rest of this packet.
      this.#hung = true;
      return CONTINUES;
    }
    return faults.tryFire('rx-error') ? fields.error.mask : 0;
  }
}

function protocolFlags(layers: Layers): number {
  if (layers.ipVersion === 0) return 0;
  return (
    (layers.ipVersion === 4 ? fields.ipv4.mask : fields.ipv6.mask) |
    (layers.fragment ? fields.ipFragment.mask : 0) |
    (layers.carries(ipProtocol.tcp) ? fields.tcp.mask : 0) |
    (layers.carries(ipProtocol.udp) ? fields.udp.mask : 0)
  );
}
