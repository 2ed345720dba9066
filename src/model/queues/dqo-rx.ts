import { ipProtocol } from '../../packet/layers.js';
import type { CommandFields } from '../../protocol/admin.js';
import { dqo, dqoRxBuffer, dqoRxCompletion, maskInWord } from '../../protocol/dqo.js';
import { JUNK } from '../quirks.js';
import type { RxMetadata } from '../rx-metadata.js';
import { nicTime } from '../device-context.js';
import { badDqoDoorbell } from '../diagnosis/doorbells.js';
import type { WireFrame } from '../wire.js';
import { Coalescer } from './coalescer.js';
import { CompletionWriter } from './completion-writer.js';
import { PostedBuffers } from './dqo-rx-buffers.js';
import type { QueueSetup, RingProgress } from './engine.js';
import { BufferMemory, RingMemory } from './memory.js';
import { RxEngine, type RxBurstEntry } from './rx-engine.js';

const fields = dqoRxCompletion.fields;
const IPV6_EXTENSION = maskInWord(fields.ipv6Extension);
const ERROR = maskInWord(fields.error);
const RAW_CHECKSUM_INVALID = maskInWord(fields.rawChecksumInvalid);
const FIRST_WORD = dqo.rxFormatId | RAW_CHECKSUM_INVALID;
const RSC = maskInWord(fields.rsc);
const SPLIT_HEADER = maskInWord(fields.splitHeader);
const DONE = maskInWord(fields.done);
const END_OF_PACKET = maskInWord(fields.endOfPacket);
const HEADER_OVERFLOW = maskInWord(fields.headerOverflow);
const PROCESSED = maskInWord(fields.l3l4Processed);
const IP_CHECKSUM_ERROR = maskInWord(fields.ipChecksumError);
const L4_CHECKSUM_ERROR = maskInWord(fields.l4ChecksumError);
const TIMESTAMP_VALID = maskInWord(fields.timestampValid);
const LENGTHS = fields.length.offset;
const STATUS = fields.done.offset;
const BUFFER_ID = fields.bufferId.offset;
const HASH = fields.hash.offset;
const TIMESTAMP = fields.timestamp.offset;

/** A mask that keeps junk in the header length field small enough to look like a real length. */
const JUNK_HEADER_LENGTH = 0x7f << 16;
const NO_SUCH_BUFFER = 0xffff;
/** On a queue that is never quiet, RSC holds a segment for at most this many `rscWindowMs`. */
const MAX_RSC_WINDOWS = 10;

export class DqoRxEngine extends RxEngine {
  readonly #posted: PostedBuffers;
  readonly #writer: CompletionWriter;
  readonly #headers: BufferMemory;
  readonly #headerBufferSize: number;
  readonly #coalescer: Coalescer | undefined;
  readonly #hasTimestamps: boolean;
  readonly #flagsZeroUdp: boolean;
  /** The filler for unused completion fields: 0, or junk under `junk-in-unread-fields`. */
  readonly #unusedFieldFill: number;
  readonly #publish = (): void => this.guarded(() => this.#writer.publishAll());
  /** The NIC clock, read once for all the frames that arrive in one batch. */
  #timestamp = 0;
  #batchOpen = false;
  #awaitsWindow = false;
  #lastDoorbell = 0;

  constructor(setup: QueueSetup, command: CommandFields<'createRxQueue'>) {
    super(setup, command.packetBufferSize);
    const { space, spec } = setup.context;
    const { bufferRingAddress, bufferRingSize, completionRingAddress, ringSize } = command;
    const slots = new RingMemory(space, 'read', bufferRingAddress, bufferRingSize, dqoRxBuffer);
    const ring = new RingMemory(space, 'write', completionRingAddress, ringSize, dqoRxCompletion);
    this.#posted = new PostedBuffers(slots);
    this.#writer = new CompletionWriter(ring, setup.block, fields.generation);
    this.#headers = new BufferMemory(space, 'write', { kind: 'bus' });
    this.#headerBufferSize = command.headerBufferSize;
    this.#coalescer = command.enableRsc
      ? new Coalescer({
          bufferSize: this.bufferSize,
          postedBuffers: () => this.#usableBuffers,
          now: () => setup.context.clock.now(),
          write: (frame, metadata) => this.#write(frame, metadata),
        })
      : undefined;
    this.#hasTimestamps = spec.features.includes('nicTimestamp');
    this.#flagsZeroUdp = setup.context.hasQuirk('flags-zero-udp-checksum');
    this.#unusedFieldFill = setup.context.hasQuirk('junk-in-unread-fields') ? JUNK : 0;
    setup.block.beforeInterrupt.add(this.#publish);
  }

  get rings(): RingMemory[] {
    return [this.#posted.ring, this.#writer.ring];
  }

  get progress(): RingProgress {
    return { ...this.#posted.progress, heldBack: this.#writer.unpublishedCount };
  }

  override get unpublished(): number {
    return super.unpublished + this.#writer.unpublishedCount + (this.#coalescer?.frames ?? 0);
  }

  override get maxRscLength(): number {
    return this.stopped ? 0 : (this.#coalescer?.room ?? 0);
  }

  override destroy(): void {
    this.guarded(() => this.#coalescer?.release());
    this.flush();
    this.#publish();
    this.setup.block.beforeInterrupt.delete(this.#publish);
    super.destroy();
  }

  protected onDoorbell(value: number): void {
    const { size } = this.#posted.ring;
    // The doorbell may be an index or a count that runs on, but a count cannot leap a whole ring.
    if (value >>> 0 >= size && (value - this.#lastDoorbell) >>> 0 >= size) {
      const place = { queue: this.name, ...badDqoDoorbell(value, size) };
      this.setup.context.warn('doorbell-out-of-range', 'the doorbell is beyond the ring', place);
    }
    this.#lastDoorbell = value;
    this.#posted.onDoorbell(value);
    this.#writer.onDoorbell();
  }

  protected takeBuffer(length: number, arrival: RxBurstEntry): boolean {
    if (length > this.bufferSize || this.#headerBufferSize > 0 || this.#writer.injectedCount > 0)
      return false;
    if (this.#coalescer !== undefined && !this.#coalescer.canBypass(arrival.metadata)) return false;
    const posted = this.#posted.peek();
    if (!posted || !this.buffers.pointAt(posted.high, posted.low, 0, length, arrival.buffer))
      return false;
    this.#posted.takePeeked();
    arrival.bufferId = posted.id;
    return true;
  }

  protected writeCompletion({ bufferId, buffer, metadata }: RxBurstEntry): void {
    if (!this.#batchOpen) this.#openBatch();
    this.#fill(this.#writer.claim(), bufferId, buffer.length, 0, metadata);
  }

  protected store(frame: WireFrame, metadata: RxMetadata): boolean {
    if (this.#coalescer) return this.#coalescer.take(frame, metadata);
    if (frame.length > this.#usableBuffers * this.bufferSize) return false;
    this.#write(frame, metadata);
    return true;
  }

  protected report(): void {
    if (this.#coalescer?.frames) this.#releaseOrWait(this.#coalescer);
    if (this.#batchOpen) this.#writer.commit();
    this.#batchOpen = false;
  }

  /** Posted buffers, less one for each injected completion, so that the ring cannot overrun. */
  get #usableBuffers(): number {
    return Math.max(0, this.#posted.count - this.#writer.injectedCount);
  }

  #releaseOrWait(coalescer: Coalescer): void {
    const { clock, spec } = this.setup.context;
    const now = clock.now();
    const left = coalescer.lastArrival + spec.rscWindowMs - now;
    coalescer.release(left > 0 ? now - MAX_RSC_WINDOWS * spec.rscWindowMs : Infinity);
    if (coalescer.frames === 0 || this.#awaitsWindow) return;
    this.#awaitsWindow = true;
    this.timers.after(Math.ceil(left), () => {
      this.#awaitsWindow = false;
      this.guarded(() => this.report());
    });
  }

  #openBatch(): void {
    if (this.#hasTimestamps) this.#timestamp = nicTime(this.setup.context) | 0;
    this.#batchOpen = true;
  }

  #write({ memory, offset, length }: WireFrame, metadata: RxMetadata): void {
    if (!this.#batchOpen) this.#openBatch();
    const { faults } = this.setup.context;
    const { layers } = metadata;
    const splittable =
      this.#headerBufferSize > 0 &&
      (layers.carries(ipProtocol.tcp) || layers.carries(ipProtocol.udp));
    const overflow = splittable && layers.payload > this.#headerBufferSize;
    let header = splittable && !overflow ? layers.payload : 0;
    let done = header;
    do {
      const buffer = this.#posted.take(faults.armed && faults.tryFire('reorder-rx') !== undefined);
      if (header > 0)
        this.#headers.write(buffer.headerHigh, buffer.headerLow, 0, header, memory, offset);
      const part = Math.min(length - done, this.bufferSize);
      this.buffers.write(buffer.high, buffer.low, 0, part, memory, offset + done);
      done += part;

      const at = this.#writer.claim();
      const lengths = part | (header << 16) | (header > 0 ? SPLIT_HEADER : 0);
      this.#fill(
        at,
        buffer.id,
        lengths,
        overflow ? HEADER_OVERFLOW : 0,
        done === length ? metadata : undefined,
      );
      if (faults.armed && done === length) this.#injectFaults(at, buffer.id, metadata, lengths);
      header = 0;
    } while (done < length);
  }

  /** Writes one completion. Packet metadata goes only in the last one, where drivers must look. */
  #fill(
    at: number,
    id: number,
    lengths: number,
    flags: number,
    last: RxMetadata | undefined,
  ): void {
    let head = FIRST_WORD;
    let status = DONE | flags;
    let hash = this.#unusedFieldFill;
    let segmentLength = 0;
    if (last !== undefined) {
      head |= (last.ptype << 16) | (last.layers.ipv6Extension ? IPV6_EXTENSION : 0);
      status |=
        END_OF_PACKET |
        (this.#hasTimestamps ? TIMESTAMP_VALID : 0) |
        (last.checked ? PROCESSED : 0);
      if (last.ipChecksumBad) status |= IP_CHECKSUM_ERROR;
      if (last.transportChecksumBad || (this.#flagsZeroUdp && last.lacksUdpChecksum))
        status |= L4_CHECKSUM_ERROR;
      ({ hash, segmentLength } = last);
    }
    const junk = this.#unusedFieldFill;
    const marks =
      (segmentLength > 0 ? RSC : 0) |
      (lengths & SPLIT_HEADER ? 0 : junk & JUNK_HEADER_LENGTH) |
      this.#writer.staleGeneration;
    const { view } = this.#writer.ring;
    view.setInt32(at, head, true);
    view.setInt32(at + LENGTHS, lengths | marks, true);
    view.setInt32(at + STATUS, status, true);
    view.setInt32(at + BUFFER_ID, id | ((segmentLength || junk) << 16), true);
    view.setInt32(at + HASH, hash, true);
    view.setInt32(at + TIMESTAMP, this.#timestamp, true);
  }

  /** Applies armed faults to a packet's last completion. */
  #injectFaults(at: number, id: number, metadata: RxMetadata, lengths: number): void {
    const { faults } = this.setup.context;
    const { view } = this.#writer.ring;
    if (faults.tryFire('rx-overlong')) this.#fill(at, id, fields.length.mask, 0, metadata);
    if (faults.tryFire('rx-error')) view.setInt32(at, view.getInt32(at, true) | ERROR, true);
    if (this.#usableBuffers < this.#writer.ring.size / 2 || this.#coalescer?.frames) return;
    if (faults.tryFire('duplicate-rx-completion'))
      this.#fill(this.#writer.claimInjected(), id, lengths, 0, metadata);
    if (faults.tryFire('invalid-rx-completion')) {
      this.#fill(this.#writer.claimInjected(), NO_SUCH_BUFFER, lengths, 0, metadata);
    }
  }
}
