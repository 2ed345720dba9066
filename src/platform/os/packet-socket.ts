// Captures and sends frames on an existing interface, through an AF_PACKET socket. No interface
// setting is changed: promiscuous mode belongs to the socket, and ends when the socket closes.
import { VNET_HEADER } from '../../packet/vnet.js';
import { swap16, viewOf } from '../../util/bytes.js';
import { invalidOption } from '../../util/checks.js';
import { GvnicError } from '../../util/errors.js';
import {
  addressOf,
  bindAddress,
  close,
  errnoOf,
  getSocketWords,
  O_CLOEXEC,
  O_NONBLOCK,
  setSocketOption,
  setSocketWords,
  socket,
  SOL_SOCKET,
  WOULD_BLOCK,
  write,
} from './libc.js';
import { readLink, type InterfaceState } from './link.js';
import { netlinkGroup, NetlinkWatcher } from './netlink.js';
import { PacketRing, REJECTED_LENGTH, SOL_PACKET } from './packet-ring.js';
import type { BpfInstruction } from './pcap-compile.js';
import { watch, type Watch } from './watch.js';

const AF_PACKET = 17;
const SOCK_RAW = 3;
const ETH_P_ALL = 3;
const PACKET_ADD_MEMBERSHIP = 1;
const PACKET_MR_PROMISC = 1;
const SO_ERROR = 4;
const SO_ATTACH_FILTER = 26;
/** The size of struct sock_fprog: a count of instructions, and a pointer to them. */
const FILTER_HEADER = 16;
const BPF_RETURN = 0x06;
const WHOLE_FRAME = 0x7fff_ffff;
/** The longest frame that the device can send. */
const MAX_SENT = 65_536 + 22;

export interface SocketListener {
  onReadable(): void;
  onFailure(error: GvnicError): void;
}

/**
 * `full`: the socket's own buffer is full. `refused`: the interface's queueing discipline dropped
 * the frame, most likely because it is full. `lost`: the frame cannot be sent.
 */
export type SendOutcome = 'sent' | 'full' | 'refused' | 'lost';

/** Captures every frame that crosses an interface in either direction, except those it sends. */
export class PacketSocket {
  readonly ring: PacketRing;

  readonly #name: string;
  readonly #listener: SocketListener;
  readonly #fd: number;
  readonly #links: NetlinkWatcher;
  /** A virtio-net header that asks for no offload, and then room for a frame. */
  readonly #outgoing = new Uint8Array(VNET_HEADER + MAX_SENT);
  #link: InterfaceState;
  #watch: Watch | undefined;
  #closed = false;

  /** Opens a socket that hears nothing until `listen`. */
  constructor(name: string, listener: SocketListener) {
    this.#name = name;
    this.#listener = listener;
    // Watch for changes before first reading the link, so that no change is missed.
    this.#links = new NetlinkWatcher(netlinkGroup.link, () => this.#refreshLink());
    let fd: number | undefined;
    try {
      this.#link = usableLink(name);
      this.#fd = fd = socket(AF_PACKET, SOCK_RAW | O_CLOEXEC | O_NONBLOCK, 0);
      this.ring = new PacketRing(fd, this.#link.mtu);
    } catch (error) {
      this.#links.close();
      if (fd !== undefined) close(fd);
      if (errnoOf(error) !== 'EPERM') throw error;
      throw cannotOpen(name, 'That needs root or CAP_NET_RAW.', 'permission');
    }
  }

  /** Has the kernel filter the frames. Returns false if the program is too long for it. */
  setFilter(program: readonly BpfInstruction[]): boolean {
    // The explicit ArrayBuffer keeps the instructions off V8's heap, where arrays move.
    const bytes = new Uint8Array(new ArrayBuffer(FILTER_HEADER + 8 * program.length));
    const view = viewOf(bytes);
    view.setUint16(0, program.length, true);
    view.setBigUint64(8, addressOf(bytes) + BigInt(FILTER_HEADER), true);
    program.forEach(({ code, jt, jf, k }, index) => {
      const kept = k === 0 ? REJECTED_LENGTH : WHOLE_FRAME;
      view.setUint32(FILTER_HEADER + 8 * index, code | (jt << 16) | (jf << 24), true);
      view.setUint32(FILTER_HEADER + 8 * index + 4, code === BPF_RETURN ? kept : k, true);
    });
    try {
      setSocketOption(this.#fd, SOL_SOCKET, SO_ATTACH_FILTER, bytes, FILTER_HEADER);
      return true;
    } catch (error) {
      if (errnoOf(error) === 'ENOMEM' || errnoOf(error) === 'EINVAL') return false;
      throw error;
    }
  }

  listen(promiscuous: boolean): void {
    const { index } = this.#link;
    // This is a struct sockaddr_ll, whose protocol is big-endian.
    const address = Uint32Array.of(AF_PACKET | (swap16(ETH_P_ALL) << 16), index, 0, 0, 0);
    bindAddress(this.#fd, new Uint8Array(address.buffer), address.byteLength);
    if (promiscuous)
      setSocketWords(this.#fd, SOL_PACKET, PACKET_ADD_MEMBERSHIP, index, PACKET_MR_PROMISC, 0, 0);
    this.resume();
  }

  send(frame: Uint8Array): SendOutcome {
    // With no carrier the kernel throws the frame away, and reports success.
    if (!this.#closed && !this.#link.hasCarrier) this.#refreshLink();
    if (this.#closed || !this.#link.hasCarrier) return 'lost';
    this.#outgoing.set(frame, VNET_HEADER);
    try {
      return write(this.#fd, this.#outgoing, VNET_HEADER + frame.length) === WOULD_BLOCK
        ? 'full'
        : 'sent';
    } catch (error) {
      const errno = errnoOf(error);
      if (errno === 'ENXIO' || errno === 'ENOBUFS') this.#refreshLink();
      // Without a queueing discipline, ENOBUFS means that the far end of a veth pair dropped the frame.
      return errno === 'ENOBUFS' && this.#link.hasQueue ? 'refused' : 'lost';
    }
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
    this.#closed = true;
    this.pause();
    this.#links.close();
    this.ring.close();
    close(this.#fd);
  }

  /** Consumes the one ENETDOWN of an interface going down. The socket works again once it is up. */
  #clearError(): void {
    getSocketWords(this.#fd, SOL_SOCKET, SO_ERROR, 1);
    this.#watch?.set('readable');
  }

  #refreshLink(): void {
    const link = readLink(this.#link.index);
    if (link) this.#link = link;
    if (link || this.#closed) return;
    this.ring.dropUnread();
    this.close();
    const message = `The interface ${this.#name} was deleted, or moved to another namespace. Start again once it is back.`;
    this.#listener.onFailure(new GvnicError('io', message));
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
  if (!link.isEthernet)
    throw cannotOpen(name, 'It does not carry Ethernet. Pick one that does.', 'unsupported');
  if (!link.up) throw cannotOpen(name, `It is down. Bring it up with: ip link set ${name} up`);
  return link;
}

function cannotOpen(name: string, why: string, code: GvnicError['code'] = 'io'): GvnicError {
  return new GvnicError(code, `Cannot open the interface ${name}. ${why}`);
}
