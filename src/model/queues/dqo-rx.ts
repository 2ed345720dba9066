import { ipProtocol } from '../../packet/layers.js';
import type { CommandFields } from '../../protocol/admin.js';
import { dqo, dqoRxBuffer, dqoRxCompletion, maskInWord } from '../../protocol/dqo.js';
import { JUNK } from '../quirks.js';
import type { RxBurst } from '../rx-burst.js';
import { ptypeOf, type RxMetadata } from '../rx-metadata.js';
import * as rxFlags from '../rx-flags.js';
import { nicTime } from '../device-context.js';
import { badDqoDoorbell } from '../diagnosis/doorbells.js';
import * as layout from '../simd/layout.js';
import type { WireFrame } from '../wire.js';
import { Coalescer } from './coalescer.js';
import { CompletionWriter } from './completion-writer.js';
import { PostedBuffers } from './dqo-rx-buffers.js';
import type { QueueSetup, RingProgress } from './engine.js';
import { BufferMemory, RingMemory } from './memory.js';
import { RxEngine } from './rx-engine.js';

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
const COMPLETION = dqoRxCompletion.size;
const { FLAGS: FRAME_FLAGS, LENGTH: FRAME_LENGTH, HASH: FRAME_HASH } = layout;
// These count int32 words.
const DESCRIPTOR_WORDS = dqoRxBuffer.size >> 2;
const ADDRESS = dqoRxBuffer.fields.address.offset >> 2;
const LENGTHS = fields.length.offset >> 2;
const STATUS = fields.done.offset >> 2;
const BUFFER_ID = fields.bufferId.offset >> 2;
const HASH = fields.hash.offset >> 2;
const TIMESTAMP = fields.timestamp.offset >> 2;

/** The first word of a packet's last completion, by the flags that say what the packet is. */
const HEAD_FLAGS = 2 * rxFlags.CHECKED - 1;
const HEADS = Int32Array.from(
  { length: HEAD_FLAGS + 1 },
  (_, flags) =>
    FIRST_WORD | (ptypeOf(flags) << 16) | (flags & rxFlags.IPV6_EXTENSION ? IPV6_EXTENSION : 0),
);
/** The flags that say what the checksums are like. They are neighbours, from `CHECKED` up. */
const STATUS_FLAGS =
  rxFlags.CHECKED |
  rxFlags.IP_CHECKSUM_BAD |
  rxFlags.TRANSPORT_CHECKSUM_BAD |
  rxFlags.NO_UDP_CHECKSUM;
const STATUS_SHIFT = 31 - Math.clz32(rxFlags.CHECKED);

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
  /** The status word of a packet's last completion, by the packet's `STATUS_FLAGS`. */
  readonly #statuses: Int32Array;
  /** The filler for unused completion fields: 0, or junk under `junk-in-unread-fields`. */
  readonly #unusedFieldFill: number;
  readonly #publish = (): void => this.guarded(() => this.#writer.publishAll());
  #timestamp = 0;
  #hasUncommitted = false;
  #awaitsWindow = false;
  #lastDoorbell = 0;
  /** The ring slot of the buffer that is being written, so that a violation can name it. */
  #slotInUse: number | undefined;

  constructor(setup: QueueSetup, command: CommandFields<'createRxQueue'>) {
    super(setup, command.packetBufferSize, 0, command.enableRsc ? rxFlags.TCP_DATA : 0);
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
          postedBuffers: () => this.#usableBuffers(),
          now: () => setup.context.clock.now(),
          write: (frame, metadata) => this.#write(frame, metadata),
        })
      : undefined;
    this.#hasTimestamps = spec.features.includes('nicTimestamp');
    const flagsZeroUdp = setup.context.hasQuirk('flags-zero-udp-checksum');
    this.#statuses = statusesOf(this.#hasTimestamps, flagsZeroUdp);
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

  protected override get currentSlot(): number {
    return this.#slotInUse ?? super.currentSlot;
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

  protected peekBuffers(burst: RxBurst, batch: Uint8Array, most: number): number {
    if (this.#headerBufferSize > 0 || this.#writer.injectedCount > 0 || this.#coalescer?.frames)
      return 0;
    const posted = this.#posted;
    const count = Math.min(most, posted.longestRun(), this.#writer.longestRun());
    const first = posted.headWord() + ADDRESS;
    return this.setTargets(burst, batch, count, posted.ring.words, first, DESCRIPTOR_WORDS);
  }

  protected writeCompletions(burst: RxBurst, batch: Uint8Array, start: number, end: number): void {
    const count = end - start;
    this.#beginWriting();
    const firstDescriptor = this.#posted.headWord();
    const descriptors = this.#posted.ring.words;
    this.#posted.takeRun(count);
    let at = this.#writer.claimRun(count);
    const { words } = this.#writer.ring;
    const frames = burst.fields;
    const marks = this.#writer.staleGeneration | (this.#unusedFieldFill & JUNK_HEADER_LENGTH);
    const noSegments = this.#unusedFieldFill << 16;
    const statuses = this.#statuses;
    const timestamp = this.#timestamp;
    for (let done = 0; done < count; done++, at += COMPLETION) {
      const index = batch[start + done]!;
      const flags = frames[FRAME_FLAGS + index]!;
      const length = frames[FRAME_LENGTH + index]! | marks;
      const hash = frames[FRAME_HASH + index]!;
      const id = (descriptors[firstDescriptor + done * DESCRIPTOR_WORDS]! & 0xffff) | noSegments;
      const status = statuses[(flags & STATUS_FLAGS) >> STATUS_SHIFT]!;
      writeWords(words, at, HEADS[flags & HEAD_FLAGS]!, length, status, id, hash, timestamp);
    }
  }

  protected store(frame: WireFrame, metadata: RxMetadata): boolean {
    if (this.#coalescer) return this.#coalescer.take(frame, metadata);
    if (frame.length > this.#usableBuffers() * this.bufferSize) return false;
    this.#write(frame, metadata);
    return true;
  }

  protected report(): void {
    if (this.#coalescer?.frames) this.#releaseOrWait(this.#coalescer);
    if (this.#hasUncommitted) this.#writer.commit();
    this.#hasUncommitted = false;
  }

  /** Posted buffers, less one for each injected completion, so that the ring cannot overrun. */
  #usableBuffers(): number {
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

  /** Call this before writing completions. It reads the NIC clock once between two reports. */
  #beginWriting(): void {
    if (this.#hasTimestamps && !this.#hasUncommitted)
      this.#timestamp = nicTime(this.setup.context) | 0;
    this.#hasUncommitted = true;
  }

  #write({ memory, offset, length }: WireFrame, metadata: RxMetadata): void {
    this.#beginWriting();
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
      this.#slotInUse = buffer.slot;
      if (header > 0)
        this.#headers.write(buffer.headerHigh, buffer.headerLow, 0, header, memory, offset);
      const part = Math.min(length - done, this.bufferSize);
      this.buffers.write(buffer.high, buffer.low, 0, part, memory, offset + done);
      this.#slotInUse = undefined;
      done += part;

      const at = this.#writer.claim();
      const lengths = part | (header << 16) | (header > 0 ? SPLIT_HEADER : 0);
      const status = overflow ? HEADER_OVERFLOW : 0;
      // Packet metadata goes only in the last completion, where drivers must look.
      if (done < length)
        this.#fill(at, FIRST_WORD, lengths, DONE | status, buffer.id, this.#unusedFieldFill, 0);
      else this.#fillLast(at, buffer.id, lengths, status, metadata);
      if (faults.armed && done === length) this.#injectFaults(at, buffer.id, metadata, lengths);
      header = 0;
    } while (done < length);
  }

  #fillLast(at: number, id: number, lengths: number, status: number, packet: RxMetadata): void {
    const { flags, hash, segmentLength } = packet;
    const verdicts = this.#statuses[(flags & STATUS_FLAGS) >> STATUS_SHIFT]!;
    this.#fill(at, HEADS[flags & HEAD_FLAGS]!, lengths, verdicts | status, id, hash, segmentLength);
  }

  #fill(
    at: number,
    head: number,
    lengths: number,
    status: number,
    id: number,
    hash: number,
    segmentLength: number,
  ): void {
    const junk = this.#unusedFieldFill;
    const marks =
      (segmentLength > 0 ? RSC : 0) |
      (lengths & SPLIT_HEADER ? 0 : junk & JUNK_HEADER_LENGTH) |
      this.#writer.staleGeneration;
    const idWord = id | ((segmentLength || junk) << 16);
    const { words } = this.#writer.ring;
    writeWords(words, at, head, lengths | marks, status, idWord, hash, this.#timestamp);
  }

  /** Applies armed faults to a packet's last completion. */
  #injectFaults(at: number, id: number, metadata: RxMetadata, lengths: number): void {
    const { faults } = this.setup.context;
    const { view } = this.#writer.ring;
    if (faults.tryFire('rx-overlong')) this.#fillLast(at, id, fields.length.mask, 0, metadata);
    if (faults.tryFire('rx-error')) view.setInt32(at, view.getInt32(at, true) | ERROR, true);
    if (this.#usableBuffers() < this.#writer.ring.size / 2 || this.#coalescer?.frames) return;
    if (faults.tryFire('duplicate-rx-completion'))
      this.#fillLast(this.#writer.claimInjected(), id, lengths, 0, metadata);
    if (faults.tryFire('invalid-rx-completion')) {
      this.#fillLast(this.#writer.claimInjected(), NO_SUCH_BUFFER, lengths, 0, metadata);
    }
  }
}

function statusesOf(hasTimestamps: boolean, flagsZeroUdp: boolean): Int32Array {
  const l4Errors = rxFlags.TRANSPORT_CHECKSUM_BAD | (flagsZeroUdp ? rxFlags.NO_UDP_CHECKSUM : 0);
  return Int32Array.from({ length: (STATUS_FLAGS >> STATUS_SHIFT) + 1 }, (_, index) => {
    const flags = index << STATUS_SHIFT;
    return (
      DONE |
      END_OF_PACKET |
      (hasTimestamps ? TIMESTAMP_VALID : 0) |
      (flags & rxFlags.CHECKED ? PROCESSED : 0) |
      (flags & rxFlags.IP_CHECKSUM_BAD ? IP_CHECKSUM_ERROR : 0) |
      (flags & l4Errors ? L4_CHECKSUM_ERROR : 0)
    );
  });
}

/** Writes the words that the model uses of the completion at the byte offset `at`, in their order. */
function writeWords(
  words: Int32Array,
  at: number,
  head: number,
  lengths: number,
  status: number,
  id: number,
  hash: number,
  timestamp: number,
): void {
  const first = at >> 2;
  words[first] = head;
  words[first + LENGTHS] = lengths;
  words[first + STATUS] = status;
  words[first + BUFFER_ID] = id;
  words[first + HASH] = hash;
  words[first + TIMESTAMP] = timestamp;
}
