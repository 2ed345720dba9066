// An existing interface, through libpcap. It changes no setting: promiscuous mode belongs to the
// socket, and ends with it.
import koffi from 'koffi';
import { memoryOf, type Span } from '../../util/bytes.js';
import { invalidOption } from '../../util/checks.js';
import { GvnicError } from '../../util/errors.js';
import { textOf } from './interface.js';
import { addressOf, bytesAt, copyMemory, errnoName, errnoOf, read } from './libc.js';
import { loadLibpcap } from './libpcap.js';
import { readLink, watchLinks, type Link } from './link.js';
import { watch, type Watch } from './watch.js';

/** libpcap's largest snap length. Only BIG TCP goes beyond it. */
const SNAP_LENGTH = 262_144;
/** A burst ends once it has this many. */
const BURST_BYTES = 128 * 1024;
const KERNEL_BUFFER = 32 * 2 ** 20;
/** Immediate mode would give each frame a slot of 64 KiB. This packs them, and is a tick late. */
const BATCH_MS = 1;
const DLT_EN10MB = 1;
const PCAP_ERROR_PERM_DENIED = -8;
const PCAP_ERRBUF_SIZE = 256;
/** struct pcap_pkthdr, in words. */
const HEADER = { captured: 4, length: 5, words: 6 } as const;
/** struct pcap_stat, in words. The first includes the second, and both wrap. */
const STATS = { seen: 0, dropped: 1, words: 3 } as const;

type Call<T = number> = (...args: (bigint | number | string | ArrayBufferView)[]) => T;

function bindCalls() {
  const library = loadLibpcap('A wire to an interface');
  const bind = <T = number>(prototype: string): Call<T> => library.func(prototype);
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

/** Hears all that crosses an interface, in both directions, but for what it sends itself. */
export class LiveCapture {
  /** Frames that were longer than any buffer. */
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
  // Not in V8's heap, where small arrays live and move.
  readonly #headerAt = new BigUint64Array(new ArrayBuffer(8));
  readonly #dataAt = new BigUint64Array(new ArrayBuffer(8));
  #link: Link;
  #watch: Watch | undefined;
  #read = 0;
  #dropped = 0;
  #closed = false;

  constructor(name: string, promiscuous: boolean, listener: CaptureListener) {
    this.#name = name;
    this.#listener = listener;
    // Before the first look, so that no change is missed.
    this.#stopWatchingLinks = watchLinks(() => this.#refresh());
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

  /** Frames for which the kernel's buffer had no room, or that it held when the interface went. */
  get dropped(): number {
    const stats = this.#stats();
    if (stats) this.#dropped += (stats[STATS.dropped]! - this.#dropped) >>> 0;
    return this.#dropped;
  }

  /** Up to `most` frames, good until the next call. libpcap has put back their VLAN tags. */
  read(most: number): Span[] {
    const frames: Span[] = [];
    const memory = this.#memory;
    for (let offset = 0; frames.length < most && offset <= BURST_BYTES && !this.#closed;) {
      const status = this.#pcap.next(this.#handle, this.#headerAt, this.#dataAt);
      if (status < 0) this.#refresh();
      if (status < 0 && this.#link.up) this.#fail(`failed: ${this.#lastError()}.`);
      if (status !== 1) break;
      this.#read++;
      const header = this.#header();
      const length = Math.min(header[HEADER.captured]!, SNAP_LENGTH);
      if (length < header[HEADER.length]!) this.snapped++;
      else {
        copyMemory(this.#address + offset, this.#dataAt[0]!, length);
        frames.push({ memory, offset, length });
        offset += length;
      }
    }
    return frames;
  }

  send(frame: Uint8Array): 'sent' | 'full' | 'lost' {
    // With no carrier the kernel throws the frame away, and reports success.
    if (!this.#closed && !this.#link.hasCarrier) this.#refresh();
    if (this.#closed || !this.#link.hasCarrier) return 'lost';
    if (this.#pcap.inject(this.#handle, frame, frame.length) >= 0) return 'sent';
    const errno = errnoName(koffi.errno());
    if (errno === 'ENXIO') this.#refresh();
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

  /** libpcap keeps it in one place, so one view of it is enough. */
  #header(): Uint32Array {
    const at = this.#headerAt[0]!;
    if (this.#headerView?.at !== at)
      this.#headerView = { at, words: new Uint32Array(bytesAt(at, 4 * HEADER.words).buffer) };
    return this.#headerView.words;
  }

  #activate(promiscuous: boolean): bigint {
    const [pcap, name] = [this.#pcap, this.#name];
    const message = new Uint8Array(PCAP_ERRBUF_SIZE);
    const handle = pcap.create(name, message);
    if (handle === null) throw cannotOpen(name, `${textOf(message)}.`);
    try {
      pcap.setSnapLength(handle, SNAP_LENGTH);
      pcap.setPromiscuous(handle, Number(promiscuous));
      pcap.setTimeout(handle, BATCH_MS);
      pcap.setBufferSize(handle, KERNEL_BUFFER);
      const status = pcap.activate(handle);
      if (status === PCAP_ERROR_PERM_DENIED)
        throw cannotOpen(name, 'That needs root or CAP_NET_RAW.', 'permission');
      if (status < 0) throw cannotOpen(name, `${pcap.lastError(handle)}.`);
      if (pcap.linkType(handle) !== DLT_EN10MB)
        throw cannotOpen(name, 'It does not carry Ethernet. Pick one that does.', 'unsupported');
      if (pcap.setNonBlocking(handle, 1, message) < 0)
        throw cannotOpen(name, `${textOf(message)}.`);
      return handle;
    } catch (error) {
      pcap.close(handle);
      throw error;
    }
  }

  /** The socket reports once that its interface went down. It works again when that comes up. */
  #clearError(): void {
    try {
      read(this.#fd, this.#memory.bytes, 0);
    } catch (error) {
      if (errnoOf(error) !== 'ENETDOWN') throw error;
    }
    this.#watch?.set('readable');
  }

  #refresh(): void {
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
    if (stats) this.#dropped += (stats[STATS.seen]! - stats[STATS.dropped]! - this.#read) >>> 0;
    this.#listener.onFailure(new GvnicError('io', `The interface ${this.#name} ${what}`));
  }
}

export function usableLink(name: string): Link {
  if (typeof name !== 'string' || !/^[!-.0-9;-~]{1,15}$/.test(name))
    throw invalidOption("An interface's name", name, "1 to 15 characters, such as 'eth0'");
  const link = readLink(name);
  if (!link) {
    const wayOut =
      name === 'any'
        ? 'To hear all of them, pipe in: tcpdump -i any -w -'
        : 'List them with: ip link';
    throw cannotOpen(name, `There is none of that name. ${wayOut}`, 'no-device');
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
