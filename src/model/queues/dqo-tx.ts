import { fillChecksums } from '../../packet/checksum.js';
import { ipProtocol } from '../../packet/layers.js';
import type { CommandFields } from '../../protocol/admin.js';
import { dqo, dqoTxCompletion, dqoTxData, dqoTxTsoContext, dqoTxType } from '../../protocol/dqo.js';
import { byteOrderCause } from '../diagnosis/causes.js';
import { badDqoDoorbell } from '../diagnosis/doorbells.js';
import { ViolationError } from '../violation.js';
import { MAX_BURST, type WireFrame } from '../wire.js';
import { CompletionWriter } from './completion-writer.js';
import { TxCompletions } from './dqo-tx-completions.js';
import type { QueueSetup, RingProgress } from './engine.js';
import { RingMemory } from './memory.js';
import { EMPTY_SLOT, TxEngine, type Egress } from './tx-engine.js';

const data = dqoTxData.fields;
const FLAGS = data.type.offset;
const TYPE = data.type.mask;
const END_OF_PACKET = data.endOfPacket.mask;
const CHECKSUM = data.checksum.mask;
const REPORT_EVENT = data.reportEvent.mask;
const TAG = data.tag.offset;
const { offset: LENGTH, mask: LENGTH_MASK } = data.length;
const PLAIN_PACKET = dqoTxType.data | END_OF_PACKET;

type TsoContext = ReturnType<typeof dqoTxTsoContext.decode>;

export class DqoTxEngine extends TxEngine {
  readonly #ring: RingMemory;
  readonly #mask: number;
  readonly #writer: CompletionWriter;
  readonly #completions: TxCompletions;
  readonly #publish = (): void => this.guarded(() => this.#writer.publishAll());
  readonly #maxBuffer: number;
  #head = 0;
  #tail = 0;
  #laps = 0;
  /** Descriptors since the last `reportEvent`: up to the head, and up to the last fetch. */
  #sinceReport: number = dqo.minReportEventInterval;
  #sinceReportAhead = 0;
  // These hold one entry for each fetched packet. A gathered packet is always alone, at index 0.
  readonly #tags = new Uint16Array(MAX_BURST);
  readonly #wantsReport = new Uint8Array(MAX_BURST);
  /** The number of descriptors in the gathered packet. */
  #gatheredDescriptors = 0;

  constructor(
    setup: QueueSetup,
    egress: Egress,
    fields: CommandFields<'createTxQueue'>,
    alternateMiss: boolean,
  ) {
    super(setup, egress);
    const { space, faults } = setup.context;
    const { ringAddress, ringSize, completionRingAddress, completionRingSize } = fields;
    this.#ring = new RingMemory(space, 'read', ringAddress, ringSize, dqoTxData);
    this.#mask = ringSize - 1;
    const strict =
      setup.addressing.kind === 'registered' && setup.context.hasQuirk('linux-values-only');
    this.#maxBuffer = strict ? dqo.qplTxBuffer : LENGTH_MASK;
    const entry = dqoTxCompletion;
    const ring = new RingMemory(space, 'write', completionRingAddress, completionRingSize, entry);
    this.#writer = new CompletionWriter(ring, setup.block, entry.fields.generation);
    this.#completions = new TxCompletions(
      this.#writer,
      setup.id,
      faults,
      alternateMiss,
      (ms, task) => this.timers.after(ms, () => this.guarded(task)),
    );
    setup.block.beforeInterrupt.add(this.#publish);
  }

  get rings(): RingMemory[] {
    return [this.#ring, this.#writer.ring];
  }

  get progress(): RingProgress {
    const [head, tail] = [this.#head, this.#tail];
    const posted = (tail - head) & this.#mask;
    const used = (this.#laps * this.#ring.size + tail - posted) >>> 0;
    return { head, tail, posted, used, heldBack: this.#writer.unpublishedCount };
  }

  override destroy(): void {
    this.#publish();
    this.setup.block.beforeInterrupt.delete(this.#publish);
    super.destroy();
  }

  protected onDoorbell(value: number): void {
    const lapped = ((value - this.#head) & this.#mask) < ((this.#tail - this.#head) & this.#mask);
    if (value >>> 0 > this.#mask || lapped) {
      const detail = `the doorbell went from ${this.#tail} to ${value >>> 0}`;
      throw new ViolationError(
        lapped ? 'ring-overflow' : 'bad-doorbell',
        detail,
        badDqoDoorbell(value, this.#ring.size),
      );
    }
    if (value < this.#tail) this.#laps++;
    this.#tail = value;
    this.#writer.onDoorbell();
    this.wake();
  }

  protected fetchPlain(index: number, frame: WireFrame): boolean {
    const position = (this.#head + index) & this.#mask;
    if (position === this.#tail) return false;
    const at = this.#ring.locate(position);
    const { view } = this.#ring;
    if ((view.getUint8(at + FLAGS) & ~REPORT_EVENT) !== PLAIN_PACKET) return false;
    const length = view.getUint16(at + LENGTH, true) & LENGTH_MASK;
    this.#checkFrameLength(length);
    this.#checkBufferLength(length);
    if (!this.pointAt(view.getInt32(at + 4, true), view.getInt32(at, true), length, frame))
      return false;
    this.#readLastDescriptor(index, at, 1);
    return true;
  }

  protected finishPlain(count: number): void {
    for (let index = 0; index < count; index++) this.#consume(index, 1);
  }

  protected fetch(): boolean {
    if (this.#head === this.#tail) return false;
    const last = this.#gatherPacket();
    this.#readLastDescriptor(0, last, this.#gatheredDescriptors);
    return true;
  }

  protected finish(): void {
    this.#consume(0, this.#gatheredDescriptors);
  }

  protected report(): void {
    this.#completions.commit();
  }

  /** Validates and saves the tag and the `reportEvent` flag from a packet's last descriptor. */
  #readLastDescriptor(index: number, at: number, descriptors: number): void {
    const { view } = this.#ring;
    const tag = view.getUint16(at + TAG, true);
    const wantsReport = view.getUint8(at + FLAGS) & REPORT_EVENT;
    if (tag & dqo.alternateMissTagMask)
      throw this.invalid(`tag ${tag} has more than 15 bits`, 'tag', tag);
    if (this.#completions.busyTags[tag] === 1) throw this.#tagInUse(tag);
    const since = (index === 0 ? this.#sinceReport : this.#sinceReportAhead) + descriptors;
    if (wantsReport && since < dqo.minReportEventInterval)
      throw this.invalid('reportEvent twice within 32 descriptors', 'reportEvent', 1);
    this.#sinceReportAhead = wantsReport ? 0 : since;
    this.#tags[index] = tag;
    this.#wantsReport[index] = wantsReport;
  }

  #tagInUse(tag: number): ViolationError {
    const cause =
      'A tag is free only after its packet completion, or the re-injection after a miss.';
    const place = { field: 'tag', value: tag, cause };
    return new ViolationError('id-in-use', `tag ${tag} is still in flight`, place);
  }

  #consume(index: number, descriptors: number): void {
    this.#head = (this.#head + descriptors) & this.#mask;
    if (this.#wantsReport[index] === 0) {
      this.#sinceReport = Math.min(this.#sinceReport + descriptors, this.#ring.size);
    } else {
      this.#sinceReport = 0;
      this.#completions.descriptorsFetched(this.#head);
    }
    this.#completions.packetSent(this.#tags[index]!);
  }

  /** Gathers the packet at the head, applies offloads, and returns its last descriptor's offset. */
  #gatherPacket(): number {
    const available = (this.#tail - this.#head) & this.#mask;
    const lengths: number[] = [];
    let tso: TsoContext | undefined;
    this.startGathering();
    for (let index = 0; index < available; index++) {
      this.descriptorInPacket = index;
      const at = this.#ring.locate(this.#head + index);
      const { view } = this.#ring;
      const flags = view.getUint8(at + FLAGS);
      const type = flags & TYPE;
      if (type === dqoTxType.tsoContext && index === 0) {
        tso = dqoTxTsoContext.decode(
          new Uint8Array(view.buffer, view.byteOffset + at, dqoTxTsoContext.size),
        );
        continue;
      }
      if (type === dqoTxType.generalContext && lengths.length === 0) continue;
      if (type !== dqoTxType.data)
        throw this.invalid(
          `a descriptor of type ${type} at place ${index} in a packet`,
          'type',
          type,
          flags === 0 ? EMPTY_SLOT : undefined,
        );

      const length = view.getUint16(at + LENGTH, true) & LENGTH_MASK;
      this.#checkBufferLength(length);
      lengths.push(length);
      this.gather(view.getInt32(at + 4, true), view.getInt32(at, true), length);
      if (flags & END_OF_PACKET) {
        this.finishGathering();
        this.descriptorInPacket = 0;
        this.#gatheredDescriptors = index + 1;
        if (tso) this.#segment(tso, lengths);
        else this.#finishFrame(lengths.length, (flags & CHECKSUM) !== 0);
        return at;
      }
      if (flags & REPORT_EVENT)
        throw this.invalid('reportEvent before the end of a packet', 'reportEvent', 1);
    }
    throw this.invalid(
      'the doorbell covers only part of a packet',
      'endOfPacket',
      0,
      "Set endOfPacket in a packet's last descriptor.",
    );
  }

  #checkFrameLength(length: number): void {
    if (!isFrameLength(length))
      throw this.invalid(
        `a frame of ${length} bytes`,
        'length',
        length,
        byteOrderCause(length, 2, isFrameLength),
      );
  }

  #checkBufferLength(length: number): void {
    if (length === 0) throw this.invalid('an empty data descriptor', 'length', 0);
    if (length > this.#maxBuffer)
      throw this.invalid(`a data descriptor of ${length} bytes`, 'length', length);
  }

  #finishFrame(buffers: number, checksum: boolean): void {
    this.#checkFrameLength(this.frame.length);
    if (buffers > dqo.maxDataDescriptors) throw this.invalid(`a frame in ${buffers} buffers`);
    if (!checksum) return;
    const layers = this.parseGathered(true);
    this.checkSeed(layers.ipEnd - layers.l4);
    fillChecksums(this.gathered, layers);
  }

  #segment({ mss, headerLength, payloadLength }: TsoContext, lengths: number[]): void {
    const layers = this.parseGathered(false);
    if (!layers.carries(ipProtocol.tcp) && !layers.carries(ipProtocol.udp)) {
      throw this.invalid('TSO of a packet that is neither TCP nor UDP');
    }
    if (mss < dqo.minMss || mss > dqo.maxMss)
      throw this.invalid(`TSO with an MSS of ${mss}`, 'mss', mss);
    if (headerLength !== layers.payload || headerLength + payloadLength !== this.frame.length) {
      throw this.invalid(
        `TSO lengths ${headerLength} and ${payloadLength} disagree with the packet`,
        'headerLength',
        headerLength,
        `The packet has ${layers.payload} bytes of headers, and ${this.frame.length - layers.payload} of payload.`,
      );
    }
    const most = mostBuffersPerSegment(lengths, headerLength, mss);
    if (most > dqo.maxDataDescriptors) throw this.invalid(`a TSO segment in ${most} buffers`);
    this.checkSeed(0);
    this.segmentFrame(mss);
  }
}

function isFrameLength(length: number): boolean {
  return length >= dqo.minPacketLength && length <= dqo.maxPacketLength;
}

/** The most buffers that any TSO segment spans. The header counts as a buffer in every segment. */
function mostBuffersPerSegment(lengths: number[], headerLength: number, mss: number): number {
  const counts: number[] = [];
  let start = -headerLength;
  for (const length of lengths) {
    const end = start + length;
    for (let index = Math.floor(Math.max(start, 0) / mss); index * mss < end; index++) {
      counts[index] = (counts[index] ?? 1) + 1;
    }
    start = end;
  }
  return Math.max(1, ...counts);
}
