import { fillChecksums } from '../../net/packet/checksum.js';
import { ipProtocol } from '../../net/packet/layers.js';
import type { CommandFields } from '../../protocol/admin.js';
import { dqo, dqoTxCompletion, dqoTxData, dqoTxTsoContext, dqoTxType } from '../../protocol/dqo.js';
import { ViolationError } from '../violation.js';
import { CompletionWriter } from './completion-writer.js';
import { TxCompletions } from './dqo-tx-completions.js';
import type { EngineSite } from './engine.js';
import { RingMemory } from './memory.js';
import { TxEngine, type Egress } from './tx-engine.js';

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
  #sinceReport: number = dqo.minReportEventInterval;
  // These describe the packet that was fetched last.
  #count = 0;
  #tag = 0;
  #wantsReport = false;

  constructor(
    site: EngineSite,
    egress: Egress,
    fields: CommandFields<'createTxQueue'>,
    alternateMiss: boolean,
  ) {
    super(site, egress);
    const { space, faults } = site.context;
    const { ringAddress, ringSize, completionRingAddress, completionRingSize } = fields;
    const entrySize = dqoTxCompletion.size;
    this.#ring = new RingMemory(space, 'read', ringAddress, ringSize, dqoTxData.size);
    this.#mask = ringSize - 1;
    const strict = site.addressing.kind === 'registered' && site.context.has('linux-values-only');
    this.#maxBuffer = strict ? dqo.qplTxBuffer : LENGTH_MASK;
    const completionRing = new RingMemory(
      space,
      'write',
      completionRingAddress,
      completionRingSize,
      entrySize,
    );
    this.#writer = new CompletionWriter(
      completionRing,
      site.block,
      entrySize,
      dqoTxCompletion.fields.generation,
    );
    this.#completions = new TxCompletions(
      this.#writer,
      site.id,
      faults,
      alternateMiss,
      (ms, task) => this.timers.after(ms, () => this.guarded(task)),
    );
    site.block.beforeInterrupt.add(this.#publish);
  }

  get rings(): number[] {
    return [this.#ring.address, this.#writer.ring.address];
  }

  override destroy(): void {
    this.#publish();
    this.site.block.beforeInterrupt.delete(this.#publish);
    super.destroy();
  }

  protected onDoorbell(value: number): void {
    const lapped = ((value - this.#head) & this.#mask) < ((this.#tail - this.#head) & this.#mask);
    if (value >>> 0 > this.#mask || lapped) {
      const detail = `TX queue ${this.site.id}: the doorbell went from ${this.#tail} to ${value >>> 0}`;
      throw new ViolationError(lapped ? 'ring-overflow' : 'bad-doorbell', detail);
    }
    this.#tail = value;
    this.#writer.onDoorbell();
    this.wake();
  }

  protected fetch(): boolean {
    if (this.#head === this.#tail) return false;
    let last = this.#ring.locate(this.#head);
    if ((this.#ring.view.getUint8(last + FLAGS) & ~REPORT_EVENT) === PLAIN_PACKET) {
      const { view } = this.#ring;
      const length = view.getUint16(last + LENGTH, true) & LENGTH_MASK;
      this.#checkFrameLength(length);
      this.#checkBufferLength(length);
      this.borrow(view.getInt32(last + 4, true), view.getInt32(last, true), length);
      this.#count = 1;
    } else {
      last = this.#fetchComplex();
    }

    const { view } = this.#ring;
    this.#tag = view.getUint16(last + TAG, true);
    this.#wantsReport = (view.getUint8(last + FLAGS) & REPORT_EVENT) !== 0;
    if (this.#tag & dqo.alternateMissTagMask)
      throw this.bad(`tag ${this.#tag} has more than 15 bits`);
    if (this.#completions.busyTags[this.#tag] === 1) {
      throw new ViolationError(
        'id-in-use',
        `TX queue ${this.site.id}: tag ${this.#tag} is still in flight`,
      );
    }
    if (this.#wantsReport && this.#sinceReport + this.#count < dqo.minReportEventInterval) {
      throw this.bad('reportEvent twice within 32 descriptors');
    }
    return true;
  }

  protected finish(): void {
    this.#head = (this.#head + this.#count) & this.#mask;
    this.#sinceReport = this.#wantsReport
      ? 0
      : Math.min(this.#sinceReport + this.#count, this.#ring.size);
    if (this.#wantsReport) this.#completions.descriptorsFetched(this.#head);
    this.#completions.packetSent(this.#tag);
  }

  protected report(): void {
    this.#completions.commit();
  }

  /** Returns the offset of the packet's last descriptor. */
  #fetchComplex(): number {
    const available = (this.#tail - this.#head) & this.#mask;
    const lengths: number[] = [];
    let tso: TsoContext | undefined;
    this.startGathering();
    for (let index = 0; index < available; index++) {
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
        throw this.bad(`a descriptor of type ${type} at place ${index} in a packet`);

      const length = view.getUint16(at + LENGTH, true) & LENGTH_MASK;
      this.#checkBufferLength(length);
      lengths.push(length);
      this.gather(view.getInt32(at + 4, true), view.getInt32(at, true), length);
      if (flags & END_OF_PACKET) {
        this.#count = index + 1;
        if (tso) this.#segment(tso, lengths);
        else this.#finishFrame(lengths.length, (flags & CHECKSUM) !== 0);
        return at;
      }
      if (flags & REPORT_EVENT) throw this.bad('reportEvent before the end of a packet');
    }
    throw this.bad('the doorbell covers only part of a packet');
  }

  #checkFrameLength(length: number): void {
    if (length < dqo.minPacketLength || length > dqo.maxPacketLength)
      throw this.bad(`a frame of ${length} bytes`);
  }

  #checkBufferLength(length: number): void {
    if (length === 0) throw this.bad('an empty data descriptor');
    if (length > this.#maxBuffer) throw this.bad(`a data descriptor of ${length} bytes`);
  }

  #finishFrame(buffers: number, checksum: boolean): void {
    this.#checkFrameLength(this.frame.length);
    if (buffers > dqo.maxDataDescriptors) throw this.bad(`a frame in ${buffers} buffers`);
    if (!checksum) return;
    const layers = this.parseGathered(true);
    this.checkSeed(layers.ipEnd - layers.l4);
    fillChecksums(this.gathered, layers);
  }

  #segment({ mss, headerLength, payloadLength }: TsoContext, lengths: number[]): void {
    const layers = this.parseGathered(false);
    if (!layers.carries(ipProtocol.tcp) && !layers.carries(ipProtocol.udp)) {
      throw this.bad('TSO of a packet that is neither TCP nor UDP');
    }
    if (mss < dqo.minMss || mss > dqo.maxMss) throw this.bad(`TSO with an MSS of ${mss}`);
    if (headerLength !== layers.payload || headerLength + payloadLength !== this.frame.length) {
      throw this.bad(`TSO lengths ${headerLength} and ${payloadLength} disagree with the packet`);
    }
    const most = mostBuffersPerSegment(lengths, headerLength, mss);
    if (most > dqo.maxDataDescriptors) throw this.bad(`a TSO segment in ${most} buffers`);
    this.checkSeed(0);
    this.cut(mss);
  }
}

/** The header counts as one in every segment, and a buffer in each segment that it reaches. */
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
