// Captures and sends frames on an existing interface, through libpcap. No interface setting is
// changed: promiscuous mode belongs to the socket, and ends when the socket closes.
import koffi from 'koffi';
import { memoryOf, type ByteRange } from '../../util/bytes.js';
import { invalidOption } from '../../util/checks.js';
import { GvnicError } from '../../util/errors.js';
import { decodeCString } from './interface.js';
import { addressOf, bytesAt, copyMemory, errnoName, errnoOf, read } from './libc.js';
import { loadLibpcap } from './libpcap.js';
import { readLink, watchLinks, type InterfaceState } from './link.js';
import { watch, type Watch } from './watch.js';

/** libpcap's largest snap length. Only BIG TCP frames are longer. */
const SNAP_LENGTH = 262_144;
/** `read` ends a burst once it has copied this many bytes. */
const BURST_BYTES = 128 * 1024;
const KERNEL_BUFFER = 32 * 2 ** 20;
/** libpcap's timeout. It packs frames, one tick late; immediate mode would use 64 KiB for each. */
const BUFFER_TIMEOUT_MS = 1;
const DLT_EN10MB = 1;
const PCAP_ERROR_PERM_DENIED = -8;
const PCAP_ERRBUF_SIZE = 256;
/** Offsets in struct pcap_pkthdr, and its size, in 32-bit words. */
const HEADER = { captured: 4, length: 5, words: 6 } as const;
/** Offsets in struct pcap_stat, in 32-bit words. `seen` includes `dropped`, and both wrap. */
const STATS = { seen: 0, dropped: 1, words: 3 } as const;

type PcapFunction<T = number> = (...args: (bigint | number | string | ArrayBufferView)[]) => T;

function bindCalls() {
  const library = loadLibpcap('A wire to an interface');
  const bind = <T = number>(prototype: string): PcapFunction<T> => library.func(prototype);
  return {
    create: bind<bigint | null>('void *pcap_create(const char *, void *)'),
    setSnapLength: bind('int pcap_set_snaplen(void *, int)'),
    setPromiscuous: bind('int pcap_set_promisc(void *, int)'),
    setTimeout: bind('int pcap_set_timeout(void *, int)'),
    setBufferSize: bind('int pcap_set_buffer_size(void *, int)'),
    activate: bind('int pcap_activate(void *)'),
    setNonBlocking: bind('int pcap_setnonblock(void *, int, void *)'),
    linkType: bind('int pcap_datalink(void *)'),
    descriptor: bind('int pcap_get_selectable_fd(void *)'),
    next: bind('int pcap_next_ex(void *, void *, void *)'),
    inject: bind('int pcap_inject(void *, const void *, size_t)'),
    stats: bind('int pcap_stats(void *, void *)'),
    lastError: bind<string>('const char *pcap_geterr(void *)'),
    close: bind<void>('void pcap_close(void *)'),
  };
}

let calls: ReturnType<typeof bindCalls> | undefined;

export interface CaptureListener {
  onReadable(): void;
  onFailure(error: GvnicError): void;
}

/** Captures every frame that crosses an interface in either direction, except those it sends. */
export class LiveCapture {
  /** The number of frames discarded because they were longer than the snap length. */
  snapped = 0;

  readonly #pcap = (calls ??= bindCalls());
  readonly #name: string;
  readonly #listener: CaptureListener;
  readonly #handle: bigint;
  readonly #fd: number;
  readonly #stopWatchingLinks: () => void;
  readonly #memory = memoryOf(new Uint8Array(BURST_BYTES + SNAP_LENGTH));
  readonly #address = Number(addressOf(this.#memory.bytes));
  #headerView: { readonly at: bigint; readonly words: Uint32Array } | undefined;
  // The explicit ArrayBuffers keep these off V8's heap, where small arrays can move.
  readonly #headerPointer = new BigUint64Array(new ArrayBuffer(8));
  readonly #dataPointer = new BigUint64Array(new ArrayBuffer(8));
  #link: InterfaceState;
  #watch: Watch | undefined;
  #framesRead = 0;
  #dropped = 0;
  #closed = false;

  constructor(name: string, promiscuous: boolean, listener: CaptureListener) {
    this.#name = name;
    this.#listener = listener;
    // Watch for changes before first reading the link, so that no change is missed.
    this.#stopWatchingLinks = watchLinks(() => this.#refreshLink());
    try {
      this.#link = usableLink(name);
      this.#handle = this.#activate(promiscuous);
    } catch (error) {
      this.#stopWatchingLinks();
      throw error;
    }
    this.#fd = this.#pcap.descriptor(this.#handle);
    this.resume();
  }

  get mtu(): number {
    return this.#link.mtu;
  }

  /** The count of frames lost to a full kernel buffer, or unread when the interface went away. */
  get dropped(): number {
    const stats = this.#stats();
    if (stats) this.#dropped += (stats[STATS.dropped]! - this.#dropped) >>> 0;
    return this.#dropped;
  }

  /** Reads up to `most` frames, valid until the next call. libpcap has restored their VLAN tags. */
  read(most: number): ByteRange[] {
    const frames: ByteRange[] = [];
    const memory = this.#memory;
    for (let offset = 0; frames.length < most && offset <= BURST_BYTES && !this.#closed;) {
      const status = this.#pcap.next(this.#handle, this.#headerPointer, this.#dataPointer);
      if (status < 0) this.#refreshLink();
      if (status < 0 && this.#link.up) this.#fail(`failed: ${this.#lastError()}.`);
      if (status !== 1) break;
      this.#framesRead++;
      const header = this.#header();
      const length = Math.min(header[HEADER.captured]!, SNAP_LENGTH);
      if (length < header[HEADER.length]!) this.snapped++;
      else {
        copyMemory(this.#address + offset, this.#dataPointer[0]!, length);
        frames.push({ memory, offset, length });
        offset += length;
      }
    }
    return frames;
  }

  send(frame: Uint8Array): 'sent' | 'full' | 'lost' {
    // With no carrier the kernel throws the frame away, and reports success.
    if (!this.#closed && !this.#link.hasCarrier) this.#refreshLink();
    if (this.#closed || !this.#link.hasCarrier) return 'lost';
    if (this.#pcap.inject(this.#handle, frame, frame.length) >= 0) return 'sent';
    const errno = errnoName(koffi.errno());
    if (errno === 'ENXIO') this.#refreshLink();
    return errno === 'EAGAIN' ? 'full' : 'lost';
  }

  /** Leaves frames in the kernel's buffer until `resume`. */
  pause(): void {
    this.#watch?.close();
    this.#watch = undefined;
  }

  resume(): void {
    if (this.#closed) return;
    this.#watch ??= watch(this.#fd, (failed) => {
      if (failed) this.#clearError();
      this.#listener.onReadable();
    });
  }

  close(): void {
    if (this.#closed) return;
    this.#dropped = this.dropped;
    this.#closed = true;
    this.pause();
    this.#stopWatchingLinks();
    this.#pcap.close(this.#handle);
  }

  /** Views the last frame's pcap_pkthdr. libpcap reuses one address, so the view is cached. */
  #header(): Uint32Array {
    const at = this.#headerPointer[0]!;
    if (this.#headerView?.at !== at)
      this.#headerView = { at, words: new Uint32Array(bytesAt(at, 4 * HEADER.words).buffer) };
    return this.#headerView.words;
  }

  #activate(promiscuous: boolean): bigint {
    const [pcap, name] = [this.#pcap, this.#name];
    const message = new Uint8Array(PCAP_ERRBUF_SIZE);
    const handle = pcap.create(name, message);
    if (handle === null) throw cannotOpen(name, `${decodeCString(message)}.`);
    try {
      pcap.setSnapLength(handle, SNAP_LENGTH);
      pcap.setPromiscuous(handle, Number(promiscuous));
      pcap.setTimeout(handle, BUFFER_TIMEOUT_MS);
      pcap.setBufferSize(handle, KERNEL_BUFFER);
      const status = pcap.activate(handle);
      if (status === PCAP_ERROR_PERM_DENIED)
        throw cannotOpen(name, 'That needs root or CAP_NET_RAW.', 'permission');
      if (status < 0) throw cannotOpen(name, `${pcap.lastError(handle)}.`);
      if (pcap.linkType(handle) !== DLT_EN10MB)
        throw cannotOpen(name, 'It does not carry Ethernet. Pick one that does.', 'unsupported');
      if (pcap.setNonBlocking(handle, 1, message) < 0)
        throw cannotOpen(name, `${decodeCString(message)}.`);
      return handle;
    } catch (error) {
      pcap.close(handle);
      throw error;
    }
  }

  /** Consumes the one ENETDOWN of an interface going down. The socket works again once it is up. */
  #clearError(): void {
    try {
      read(this.#fd, this.#memory.bytes, 0);
    } catch (error) {
      if (errnoOf(error) !== 'ENETDOWN') throw error;
    }
    this.#watch?.set('readable');
  }

  #refreshLink(): void {
    const link = readLink(this.#link.index);
    if (link) this.#link = link;
    else this.#fail('was deleted, or moved to another namespace. Start again once it is back.');
  }

  #stats(): Uint32Array | undefined {
    const stats = new Uint32Array(new ArrayBuffer(4 * STATS.words));
    return !this.#closed && this.#pcap.stats(this.#handle, stats) === 0 ? stats : undefined;
  }

  #lastError(): string {
    return this.#closed ? '' : this.#pcap.lastError(this.#handle);
  }

  #fail(what: string): void {
    if (this.#closed) return;
    const stats = this.#stats();
    this.close();
    if (stats)
      this.#dropped += (stats[STATS.seen]! - stats[STATS.dropped]! - this.#framesRead) >>> 0;
    this.#listener.onFailure(new GvnicError('io', `The interface ${this.#name} ${what}`));
  }
}

export function usableLink(name: string): InterfaceState {
  if (typeof name !== 'string' || !/^[!-.0-9;-~]{1,15}$/.test(name))
    throw invalidOption("An interface's name", name, "1 to 15 characters, such as 'eth0'");
  const link = readLink(name);
  if (!link) {
    const suggestion =
      name === 'any'
        ? 'To hear all of them, pipe in: tcpdump -i any -w -'
        : 'List them with: ip link';
    throw cannotOpen(name, `There is none of that name. ${suggestion}`, 'no-device');
  }
  if (link.isLoopback) {
    const why = 'A loopback would give back each frame that is sent. Use a veth pair, or a TAP.';
    throw cannotOpen(name, why, 'unsupported');
  }
  if (!link.up) throw cannotOpen(name, `It is down. Bring it up with: ip link set ${name} up`);
  return link;
}

function cannotOpen(name: string, why: string, code: GvnicError['code'] = 'io'): GvnicError {
  return new GvnicError(code, `Cannot open the interface ${name}. ${why}`);
}
