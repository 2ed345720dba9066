// The receive side of a packet socket: a TPACKET_V2 ring with one slot for each frame, so that a
// quiet link fills it no sooner than a busy one. Reference: tpacket_rcv in Linux's af_packet.c.
import { memoryOf, roundUp, type ByteRange, type Memory } from '../../util/bytes.js';
import { VNET_HEADER } from '../../packet/vnet.js';
import {
  errnoOf,
  getSocketWords,
  growReceiveBuffer,
  read,
  setSocketWords,
  WOULD_BLOCK,
} from './libc.js';
import { MappedMemory } from './mapping.js';

export const SOL_PACKET = 263;
const PACKET = { rxRing: 5, statistics: 6, copyThreshold: 7, version: 10, vnetHeader: 15 } as const;
const TPACKET_V2 = 1;
/** Offsets in struct tpacket2_hdr. */
const SLOT = { length: 4, captured: 8, frame: 12, seconds: 16, nanoseconds: 20, tag: 24 } as const;
const STATUS = { kernel: 0, user: 0x1, copy: 0x2, hasTag: 0x10 } as const;

/** The length to which a socket's filter cuts the frames that it rejects, so that they are counted. */
export const REJECTED_LENGTH = 1;

const RING_BYTES = 32 * 2 ** 20;
const BLOCK_BYTES = 256 * 1024;
/** A slot's room for the kernel's headers, an Ethernet header and two tags. */
const SLOT_OVERHEAD = 128;
/** The longest frame: that of BIG TCP, with its headers. */
const MAX_FRAME = 512 * 1024 + SLOT_OVERHEAD;
/** `read` ends a batch once it has copied this many bytes of frames that did not fit a slot. */
const COPY_BYTES = 128 * 1024;

/** A frame as the kernel holds it. A virtio-net header lies right before it. */
export interface KernelFrame extends ByteRange {
  /** When the frame crossed the interface, since 1970. */
  readonly seconds: number;
  readonly nanoseconds: number;
  /** The VLAN tag that the kernel took out: its type in the high 16 bits. It is 0 if there is none. */
  readonly tag: number;
}

export class PacketRing {
  /** The number of frames that the socket's filter rejected. */
  filtered = 0;

  readonly #fd: number;
  readonly #mapping: MappedMemory;
  readonly #memory: Memory;
  readonly #words: Int32Array;
  readonly #copies = memoryOf(new Uint8Array(COPY_BYTES + VNET_HEADER + MAX_FRAME));
  readonly #slotBytes: number;
  readonly #slotsPerBlock: number;
  readonly #slots: number;
  /** The numbers of slots that have been read, and that have gone back to the kernel. */
  #taken = 0;
  #released = 0;
  /** The number of slots that the kernel had filled at the last count. */
  #filled = 0;
  #dropped = 0;
  #closed = false;

  /** The socket must not be bound yet. */
  constructor(fd: number, mtu: number) {
    this.#fd = fd;
    this.#slotBytes = Math.min(roundUp(mtu + SLOT_OVERHEAD, 16), BLOCK_BYTES);
    this.#slotsPerBlock = Math.floor(BLOCK_BYTES / this.#slotBytes);
    const blocks = RING_BYTES / BLOCK_BYTES;
    this.#slots = blocks * this.#slotsPerBlock;
    setSocketWords(fd, SOL_PACKET, PACKET.version, TPACKET_V2);
    setSocketWords(fd, SOL_PACKET, PACKET.vnetHeader, 1);
    // A frame that an offload has merged does not fit a slot, and waits in the socket's queue.
    setSocketWords(fd, SOL_PACKET, PACKET.copyThreshold, 1);
    growReceiveBuffer(fd, RING_BYTES);
    setSocketWords(
      fd,
      SOL_PACKET,
      PACKET.rxRing,
      BLOCK_BYTES,
      blocks,
      this.#slotBytes,
      this.#slots,
    );
    this.#mapping = new MappedMemory(fd, 0, RING_BYTES);
    this.#memory = memoryOf(this.#mapping.bytes);
    this.#words = new Int32Array(this.#mapping.bytes.buffer);
  }

  /** The number of frames that found the kernel's buffers full, or that `dropUnread` gave up. */
  get dropped(): number {
    this.#readStatistics();
    return this.#dropped;
  }

  /** Reads up to `most` frames, which are valid until the next call. */
  read(most: number): KernelFrame[] {
    const frames: KernelFrame[] = [];
    const { view } = this.#memory;
    while (this.#released < this.#taken && !this.#closed)
      Atomics.store(this.#words, this.#offsetOf(this.#released++) / 4, STATUS.kernel);
    for (
      let copied = 0, count = 0;
      count < most && copied <= COPY_BYTES && !this.#closed;
      count++
    ) {
      const slot = this.#offsetOf(this.#taken);
      const status = Atomics.load(this.#words, slot / 4);
      if (!(status & STATUS.user)) break;
      this.#taken++;
      const length = view.getUint32(slot + SLOT.length, true);
      const captured = view.getUint32(slot + SLOT.captured, true);
      const isCopied = (status & STATUS.copy) !== 0;
      if (isCopied ? !this.#readCopy(copied, length) : captured < length) {
        if (captured === REJECTED_LENGTH) this.filtered++;
        else this.#dropped++;
        continue;
      }
      const tag = view.getUint32(slot + SLOT.tag, true);
      frames.push({
        memory: isCopied ? this.#copies : this.#memory,
        offset: isCopied ? copied + VNET_HEADER : slot + view.getUint16(slot + SLOT.frame, true),
        length,
        seconds: view.getUint32(slot + SLOT.seconds, true),
        nanoseconds: view.getUint32(slot + SLOT.nanoseconds, true),
        tag: status & STATUS.hasTag ? tag : 0,
      });
      if (isCopied) copied += VNET_HEADER + length;
    }
    return frames;
  }

  /** Counts the frames that have not been read as dropped. */
  dropUnread(): void {
    this.#readStatistics();
    this.#dropped += this.#filled - this.#taken;
  }

  /** Call this before closing the socket. Frames that were read stay safe to touch, but go blank. */
  close(): void {
    this.#readStatistics();
    this.#closed = true;
    this.#mapping.retire();
  }

  #offsetOf(count: number): number {
    const slot = count % this.#slots;
    const block = Math.floor(slot / this.#slotsPerBlock);
    return block * BLOCK_BYTES + (slot - block * this.#slotsPerBlock) * this.#slotBytes;
  }

  /** Reads the next frame of the socket's queue. Returns whether all `length` bytes of it came. */
  #readCopy(at: number, length: number): boolean {
    const room = this.#copies.bytes.subarray(at);
    try {
      const count = read(this.#fd, room, room.length);
      return count !== WOULD_BLOCK && count === VNET_HEADER + length;
    } catch (error) {
      // An interface that has gone down reports that once, ahead of the frames in the queue.
      if (errnoOf(error) === 'ENETDOWN') return this.#readCopy(at, length);
      throw error;
    }
  }

  /** The kernel counts from the last read, and includes the dropped frames in those that it saw. */
  #readStatistics(): void {
    if (this.#closed) return;
    const [seen, dropped] = getSocketWords(this.#fd, SOL_PACKET, PACKET.statistics, 2);
    this.#filled += seen! - dropped!;
    this.#dropped += dropped!;
  }
}
