import { memoryOf } from '../../util/bytes.js';
import { Fifo } from '../../util/fifo.js';
import { pseudoHeaderSum, transportChecksumOffset } from '../../net/packet/checksum.js';
import { ipProtocol, Layers, readUint16 } from '../../net/packet/layers.js';
import { segment } from '../../net/packet/segment.js';
import { dqo } from '../../protocol/dqo.js';
import { coalesced } from '../device-context.js';
import { ViolationError } from '../violation.js';
import { wireFrameOf, type WireFrame } from '../wire.js';
import { Engine, type EngineSite } from './engine.js';
import { BufferMemory } from './memory.js';

export interface Egress {
  transmit(frame: WireFrame): boolean;
  flush(): void;
  onRxQueue(): void;
}

/** Packets in one turn, and between two reports to the driver. */
const BUDGET = 512;
const REPORT_EVERY = 64;

// Shared by all queues: a frame is gathered and carried within one call.
const scratch = memoryOf(new Uint8Array(dqo.maxTsoLength));
const layers = new Layers();

/** Moves packets from a TX ring to the wire. Subclasses know the descriptors. */
export abstract class TxEngine extends Engine {
  readonly wake: () => void;
  protected readonly frame: WireFrame = { memory: scratch, offset: 0, length: 0 };

  readonly #egress: Egress;
  readonly #buffers: BufferMemory;
  /** What is left of a segmented packet. */
  readonly #segments = new Fifo<Uint8Array>();

  constructor(site: EngineSite, egress: Egress) {
    super(site);
    this.#egress = egress;
    this.#buffers = new BufferMemory(site.context.space, 'read', site.addressing);
    const serve = (): void => this.#serve();
    this.wake = coalesced(site.context.clock, () => this.guarded(serve));
  }

  /** Reads the next packet into `frame`, without consuming it. Returns false if there is none. */
  protected abstract fetch(): boolean;
  /** Consumes the packet that was fetched last. */
  protected abstract finish(): void;
  /** Tells the driver of the packets that are finished. */
  protected abstract report(): void;

  /** Makes `frame` a packet that is in one buffer, with no copy where that is contiguous. */
  protected borrow(high: number, low: number, length: number): void {
    if (this.#buffers.lend(high, low, length, this.frame)) return;
    this.startGathering();
    this.gather(high, low, length);
  }

  protected startGathering(): void {
    this.frame.memory = scratch;
    this.frame.offset = this.frame.length = 0;
  }

  protected gather(high: number, low: number, length: number): void {
    if (this.frame.length + length > scratch.bytes.length) throw this.bad('the packet is too long');
    this.#buffers.read(high, low, length, scratch.view, this.frame.length);
    this.frame.length += length;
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
    if (!this.site.context.has('trusts-checksum-seed')) return;
    if (!layers.carries(ipProtocol.tcp) && !layers.carries(ipProtocol.udp)) return;
    const seed = readUint16(scratch.bytes, layers.l4 + transportChecksumOffset(layers));
    if ((seed - pseudoHeaderSum(scratch.bytes, 0, layers, length)) % 0xffff !== 0)
      throw this.bad('a checksum field that does not hold the sum of the pseudo-header');
  }

  /** Sends the gathered frame as segments. It must have been parsed. */
  protected cut(mss: number): void {
    for (const piece of segment(this.gathered, layers, mss)) this.#segments.push(piece);
  }

  protected bad(detail: string): ViolationError {
    return new ViolationError('bad-tx-descriptor', `TX queue ${this.site.id}: ${detail}`);
  }

  #serve(): void {
    let count = 0;
    try {
      while (count < BUDGET && this.#moveOne()) {
        if (++count % REPORT_EVERY === 0) this.report();
      }
    } finally {
      if (count % REPORT_EVERY !== 0) this.report();
      this.#egress.flush();
    }
    if (count === BUDGET) this.wake();
  }

  #moveOne(): boolean {
    const segments = this.#segments;
    if (segments.length === 0) {
      if (!this.fetch()) return false;
      if (this.site.context.faults.strike('stall-tx')) this.stopped = true;
      if (this.stopped) return false;
      if (segments.length === 0 && !this.#egress.transmit(this.frame)) return false;
    }
    for (; segments.length > 0; segments.shift()) {
      if (!this.#egress.transmit(wireFrameOf(segments.peek()!))) return false;
    }
    this.finish();
    return true;
  }
}
