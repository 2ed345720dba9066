import { finishChecksum } from '../../packet/checksum.js';
import { ETHERNET_HEADER } from '../../packet/ethernet.js';
import { ipProtocol } from '../../packet/layers.js';
import type { CommandFields } from '../../protocol/admin.js';
import { gqiTxPacket, gqiTxSegment, gqiTxType } from '../../protocol/gqi.js';
import { SharedWord } from '../address-space.js';
import { byteOrderCause } from '../diagnosis/causes.js';
import { badGqiDoorbell } from '../diagnosis/doorbells.js';
import { ViolationError } from '../violation.js';
import type { WireFrame } from '../wire.js';
import type { QueueSetup, RingProgress } from './engine.js';
import { RingMemory } from './memory.js';
import { EMPTY_SLOT, TxEngine, type Egress } from './tx-engine.js';

const packet = gqiTxPacket.fields;
const TYPE_SHIFT = packet.type.bitOffset;
const CHECKSUM = packet.checksum.mask;
const DESCRIPTOR_COUNT = packet.descriptorCount.offset;
const PACKET_LENGTH = packet.packetLength.offset;
const SEGMENT_LENGTH = packet.segmentLength.offset;
const ADDRESS = packet.segmentAddress.offset;

/** A guess, as the hardware's limit is unknown. A smaller MSS could make thousands of frames. */
const MIN_MSS = 8;
const TWO_BYTE_UNITS = 'Header offsets are in units of 2 bytes.';

export class GqiTxEngine extends TxEngine {
  readonly #ring: RingMemory;
  readonly #counter: SharedWord;
  // These two descriptor counts are free-running.
  #doorbell: number;
  #position: number;
  #fetchedCount = 0;

  constructor(setup: QueueSetup, egress: Egress, fields: CommandFields<'createTxQueue'>) {
    super(setup, egress);
    const { space, spec } = setup.context;
    this.#ring = new RingMemory(space, 'read', fields.ringAddress, fields.ringSize, gqiTxPacket);
    this.#counter = new SharedWord(space, setup.counterAddress);
    this.#doorbell = this.#position = spec.counterStart | 0;
  }

  get rings(): RingMemory[] {
    return [this.#ring];
  }

  get progress(): RingProgress {
    const mask = this.#ring.size - 1;
    return {
      head: this.#position & mask,
      tail: this.#doorbell & mask,
      posted: (this.#doorbell - this.#position) | 0,
      used: (this.#position - this.setup.context.spec.counterStart) >>> 0,
      heldBack: 0,
    };
  }

  protected override get addressField(): string {
    return 'segmentAddress';
  }

  protected onDoorbell(value: number): void {
    const outstanding = (value - this.#position) | 0;
    if (((value - this.#doorbell) | 0) < 0 || outstanding > this.#ring.size) {
      const detail = `the doorbell went from ${this.#doorbell >>> 0} to ${value >>> 0}`;
      const place = badGqiDoorbell(value, this.#doorbell, this.#position, this.#ring.size);
      throw new ViolationError('ring-overflow', detail, place);
    }
    this.#doorbell = value;
    this.wake();
  }

  protected fetchPlain(index: number, frame: WireFrame): boolean {
    const position = (this.#position + index) | 0;
    if (position === this.#doorbell) return false;
    const at = this.#ring.locate(position);
    const { view } = this.#ring;
    const length = view.getUint16(at + PACKET_LENGTH);
    return (
      view.getUint8(at) === 0 &&
      view.getUint8(at + DESCRIPTOR_COUNT) === 1 &&
      view.getUint16(at + SEGMENT_LENGTH) === length &&
      length >= ETHERNET_HEADER &&
      this.pointAt(view.getInt32(at + ADDRESS), view.getInt32(at + ADDRESS + 4), length, frame)
    );
  }

  protected finishPlain(count: number): void {
    this.#position = (this.#position + count) | 0;
  }

  protected fetch(): boolean {
    if (this.#position === this.#doorbell) return false;
    const at = this.#ring.locate(this.#position);
    const { view } = this.#ring;
    const flags = view.getUint8(at);
    const count = view.getUint8(at + DESCRIPTOR_COUNT);
    const length = view.getUint16(at + PACKET_LENGTH);
    if (count === 0 || count > ((this.#doorbell - this.#position) | 0)) {
      const detail = `a packet of ${count} descriptors does not fit what the doorbell covers`;
      let cause = 'The doorbell counts descriptors, not packets.';
      if (count === 0)
        cause = length === 0 ? EMPTY_SLOT : 'The count includes this first descriptor.';
      throw this.invalid(detail, 'descriptorCount', count, cause);
    }
    if (length < ETHERNET_HEADER)
      throw this.invalid(`a packet of ${length} bytes`, 'packetLength', length);
    this.#fetchedCount = count;
    this.#gatherPacket(flags, count, length);
    return true;
  }

  protected finish(): void {
    this.#position = (this.#position + this.#fetchedCount) | 0;
  }

  protected report(): void {
    const { context, block } = this.setup;
    const overshoot = context.faults.tryFire('invalid-tx-completion') ? 2 * this.#ring.size : 0;
    this.#counter.store(this.#position + overshoot);
    block.signal();
  }

  #gatherPacket(flags: number, count: number, length: number): void {
    const type = flags >> TYPE_SHIFT;
    if (type !== gqiTxType.standard && type !== gqiTxType.tso) {
      throw this.invalid(`a packet starts with a descriptor of type ${type}`, 'type', type);
    }
    const first = this.#ring.locate(this.#position);
    const l4 = 2 * this.#ring.view.getUint8(first + packet.l4Offset.offset);
    const checksumAt = l4 + 2 * this.#ring.view.getUint8(first + packet.checksumOffset.offset);
    this.startGathering();
    this.#gatherDescriptor(first);
    const headerLength = this.frame.length;

    let mss = 0;
    let l3 = 0;
    for (let index = 1; index < count; index++) {
      this.descriptorInPacket = index;
      const at = this.#ring.locate(this.#position + index);
      const { view } = this.#ring;
      const laterType = view.getUint8(at) >> TYPE_SHIFT;
      if (laterType === gqiTxType.metadata && index === 1) continue;
      if (laterType !== gqiTxType.segment)
        throw this.invalid(`a descriptor of type ${laterType} inside a packet`, 'type', laterType);
      mss = view.getUint16(at + gqiTxSegment.fields.mss.offset);
      l3 = 2 * view.getUint8(at + gqiTxSegment.fields.l3Offset.offset);
      this.#gatherDescriptor(at);
    }
    this.finishGathering();
    this.descriptorInPacket = 0;
    if (this.frame.length !== length) {
      const total = this.frame.length;
      const cause = byteOrderCause(length, 2, (each) => each === total);
      throw this.invalid(
        `segments of ${total} bytes in a packet of ${length}`,
        'packetLength',
        length,
        cause,
      );
    }

    if (type === gqiTxType.tso) this.#segment(l3, l4, headerLength, mss);
    else if (flags & CHECKSUM) this.#finishChecksum(l4, checksumAt);
  }

  #gatherDescriptor(at: number): void {
    const { view } = this.#ring;
    const length = view.getUint16(at + SEGMENT_LENGTH);
    this.gather(view.getInt32(at + ADDRESS), view.getInt32(at + ADDRESS + 4), length);
  }

  /** Uses only the descriptor's offsets and the driver's seed, so it works for any protocol. */
  #finishChecksum(l4: number, checksumAt: number): void {
    // Check against the whole packet: after long headers, the field lies past the 182 bytes that
    // Linux puts in the first segment.
    if (checksumAt + 2 > this.frame.length)
      throw this.invalid(
        'the checksum field is outside the packet',
        'l4Offset',
        l4 / 2,
        TWO_BYTE_UNITS,
      );
    finishChecksum(this.frame.memory.view, l4, this.frame.length, checksumAt);
  }

  #segment(l3: number, l4: number, headerLength: number, mss: number): void {
    const layers = this.parseGathered(false);
    if (!layers.carries(ipProtocol.tcp)) throw this.invalid('TSO of a packet that is not TCP');
    if (layers.l3 !== l3 || layers.l4 !== l4)
      throw this.invalid('TSO with wrong header offsets', 'l4Offset', l4 / 2, TWO_BYTE_UNITS);
    if (layers.payload !== headerLength)
      throw this.invalid('a first TSO segment that is not exactly the headers');
    if (mss < MIN_MSS) throw this.invalid(`TSO with an MSS of ${mss}`, 'mss', mss);
    this.checkSeed(this.frame.length - l4);
    this.segmentFrame(mss);
  }
}
