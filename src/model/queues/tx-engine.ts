import { memoryOf } from '../../util/bytes.js';
import { copyBytes } from '../../util/copy.js';
import { Fifo } from '../../util/fifo.js';
import { pseudoHeaderSum, transportChecksumOffset } from '../../packet/checksum.js';
import { ipProtocol, Layers, readUint16 } from '../../packet/layers.js';
import { segmentFrame } from '../../packet/segment.js';
import { MAX_IP_PACKET, seedTso } from '../../packet/tso.js';
import { dqo } from '../../protocol/dqo.js';
import { oncePerTurn } from '../device-context.js';
import { ViolationError } from '../violation.js';
import { MAX_BURST, wireFrameOf, type WireFrame } from '../wire.js';
import { QueueEngine, type QueueSetup } from './engine.js';
import { BufferMemory } from './memory.js';

/** The part of `Port` that TX queues and admin commands use. */
export interface Egress {
  /** The most frames that one `transmitBurst` call may be given now. */
  readonly burstLimit: number;
  /** The id of the queue that sent last. It is the last to be woken when the wire has room again. */
  lastSender: number;
  transmit(frame: WireFrame): boolean;
  transmitBurst(frames: readonly WireFrame[], count: number): number;
  acceptsTso(segmentLength: number): boolean;
  transmitTso(frame: WireFrame, layers: Layers, mss: number): boolean;
  flush(): void;
  onRxQueueCreated(): void;
}

/** The most packets sent in one turn of the event loop, and between two reports to the driver. */
const PACKETS_PER_TURN = 512;
const REPORT_EVERY = 64;

export const EMPTY_SLOT =
  'The slot is empty. Write a descriptor before its doorbell, in the ring that the queue was given.';

// All queues share this buffer, because a frame is gathered and sent within one call.
const scratch = memoryOf(new Uint8Array(dqo.maxTsoLength));
const layers = new Layers();

/**
 * Moves packets from a TX ring to the wire. A "plain" packet lies in one buffer and asks for no
 * offload. Plain packets go in bursts, in stages: all are fetched, then read, sent and completed.
 * Other packets are gathered into a copy, one at a time. Subclasses handle the descriptor formats.
 */
export abstract class TxEngine extends QueueEngine {
  readonly wake: () => void;
  protected readonly frame: WireFrame = { memory: scratch, offset: 0, length: 0 };
  /** Never read. Storing the result stops the compiler from removing the prefetching reads. */
  protected prefetched = 0;
  /** Which descriptor of a packet is being gathered, so that a violation can name its slot. */
  protected descriptorInPacket = 0;

  readonly #egress: Egress;
  readonly #buffers: BufferMemory;
  readonly #burst = Array.from({ length: MAX_BURST }, () => ({ ...this.frame }));
  /** A run of gathered buffers that are adjacent in memory, and so are copied together. */
  readonly #run = { ...this.frame };
  readonly #next = { ...this.frame };
  /** The MSS, if `frame` is a TSO frame that goes to the wire unsegmented. Otherwise 0. */
  #mss = 0;
  /** The segments of the current TSO packet that have not been sent yet. */
  readonly #segments = new Fifo<Uint8Array>();

  constructor(setup: QueueSetup, egress: Egress) {
    super(setup);
    this.#egress = egress;
    this.#buffers = new BufferMemory(setup.context.space, 'read', setup.addressing);
    const serve = (): void => this.#serve();
    this.wake = oncePerTurn(setup.context.clock, () => this.guarded(serve));
  }

  /**
   * Points `frame` at the packet `index` places ahead, without consuming it. Returns false if there
   * is no such packet or it is not plain. Calls come with `index` counting up from 0.
   */
  protected abstract fetchPlain(index: number, frame: WireFrame): boolean;
  /** Consumes the first `count` of the plain packets that were fetched. */
  protected abstract finishPlain(count: number): void;
  /** Gathers the next packet, of any kind, without consuming it. Returns false if there is none. */
  protected abstract fetch(): boolean;
  /** Consumes the packet that was gathered last. */
  protected abstract finish(): void;
  /** Reports the finished packets to the driver. */
  protected abstract report(): void;

  /** Points `frame` at a buffer without copying. Returns false if the buffer is not contiguous. */
  protected pointAt(high: number, low: number, length: number, frame: WireFrame): boolean {
    return this.#buffers.pointAt(high, low, length, frame);
  }

  protected startGathering(): void {
    this.frame.length = this.#run.length = this.#mss = 0;
  }

  protected gather(high: number, low: number, length: number): void {
    if (this.frame.length + length > scratch.bytes.length)
      throw this.invalid('the packet is too long');
    const [run, next] = [this.#run, this.#next];
    const isWhole = length > 0 && this.pointAt(high, low, length, next);
    if (!isWhole || next.memory !== run.memory || next.offset !== run.offset + run.length) {
      this.finishGathering();
      run.memory = next.memory;
      run.offset = next.offset;
    }
    if (isWhole) run.length += length;
    else this.#buffers.read(high, low, length, scratch, this.frame.length);
    this.frame.length += length;
  }

  /** Copies the pending run of buffers. Until this is called, `frame` may be incomplete. */
  protected finishGathering(): void {
    const { memory, offset, length } = this.#run;
    copyBytes(scratch, this.frame.length - length, memory, offset, length);
    this.#run.length = 0;
  }

  /** The gathered frame, which offloads may change. */
  protected get gathered(): Uint8Array {
    return scratch.bytes.subarray(0, this.frame.length);
  }

  protected parseGathered(trustLength: boolean): Layers {
    return layers.parse(scratch.bytes, 0, this.frame.length, trustLength);
  }

  /**
   * The model computes TCP and UDP checksums afresh, but a device may build on the driver's seed:
   * the sum of the pseudo-header, with `length` in it. The frame must have been parsed.
   */
  protected checkSeed(length: number): void {
    if (!this.setup.context.hasQuirk('trusts-checksum-seed')) return;
    if (!layers.carries(ipProtocol.tcp) && !layers.carries(ipProtocol.udp)) return;
    const seed = readUint16(scratch.bytes, layers.l4 + transportChecksumOffset(layers));
    if ((seed - pseudoHeaderSum(scratch.bytes, 0, layers, length)) % 0xffff !== 0)
      throw this.invalid('a checksum field that does not hold the sum of the pseudo-header');
  }

  /** Sends the gathered frame as segments. It must have been parsed. */
  protected segmentFrame(mss: number): void {
    const { frame } = this;
    const isTso =
      layers.carries(ipProtocol.tcp) &&
      frame.length > layers.payload + mss &&
      frame.length - layers.l3 <= MAX_IP_PACKET;
    if (isTso && this.#egress.acceptsTso(layers.payload + mss)) {
      seedTso(frame, layers);
      this.#mss = mss;
    } else {
      for (const piece of segmentFrame(this.gathered, layers, mss)) this.#segments.push(piece);
    }
  }

  protected override get currentSlot(): number {
    return (this.progress.head + this.descriptorInPacket) % this.rings[0]!.size;
  }

  protected invalid(
    detail: string,
    field?: string,
    value?: number,
    cause?: string,
  ): ViolationError {
    return new ViolationError('bad-tx-descriptor', detail, { field, value, cause });
  }

  #serve(): void {
    let count = 0;
    let unreported = 0;
    try {
      while (count < PACKETS_PER_TURN) {
        const moved = this.#sendNext(REPORT_EVERY - unreported);
        if (moved === 0) break;
        count += moved;
        unreported = (unreported + moved) % REPORT_EVERY;
        if (unreported === 0) this.report();
      }
    } finally {
      if (unreported > 0) this.report();
      this.#egress.flush();
    }
    if (count > 0) this.#egress.lastSender = this.setup.id;
    if (count >= PACKETS_PER_TURN) this.wake();
  }

  /** Sends one burst or one gathered packet, and returns how many packets were consumed. */
  #sendNext(most: number): number {
    const egress = this.#egress;
    const segments = this.#segments;
    if (segments.length === 0) {
      const plain = this.#fetchBurst(Math.min(most, egress.burstLimit));
      if (plain === 0 && !this.fetch()) return 0;
      if (this.setup.context.faults.tryFire('stall-tx')) this.stopped = true;
      if (this.stopped) return 0;
      if (plain > 0) {
        const taken = egress.transmitBurst(this.#burst, plain);
        this.finishPlain(taken);
        return taken;
      }
      if (segments.length === 0 && !this.#transmitGathered()) return 0;
    }
    for (; segments.length > 0; segments.shift()) {
      if (!egress.transmit(wireFrameOf(segments.peek()!))) return 0;
    }
    this.finish();
    return 1;
  }

  #fetchBurst(most: number): number {
    const burst = this.#burst;
    let count = 0;
    try {
      while (count < most && this.fetchPlain(count, burst[count]!)) count++;
    } catch (error) {
      // Send the packets before the bad one. The bad packet throws again once it comes first.
      if (count === 0) throw error;
    }
    // Prefetch each frame. Cache misses overlap in this tight loop, but would not in the wire's.
    let seen = 0;
    for (let index = 0; index < count; index++)
      seen |= burst[index]!.memory.bytes[burst[index]!.offset]!;
    this.prefetched = seen;
    return count;
  }

  #transmitGathered(): boolean {
    return this.#mss > 0
      ? this.#egress.transmitTso(this.frame, layers, this.#mss)
      : this.#egress.transmit(this.frame);
  }
}
