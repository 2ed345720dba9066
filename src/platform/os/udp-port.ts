// One UDP port of the kernel, in both families, on one interface. node:dgram would not do: it cannot
// bind to an interface, nor say which address a datagram came to, nor choose the one to send from.
import { viewOf } from '../../util/bytes.js';
import { GvnicError } from '../../util/errors.js';
import {
  addressOf,
  bindAddress,
  close,
  errnoOf,
  getSocketWords,
  growReceiveBuffer,
  O_CLOEXEC,
  O_NONBLOCK,
  recvmsg,
  sendmsg,
  setSocketWords,
  socket,
  SOL_SOCKET,
  WOULD_BLOCK,
} from './libc.js';
import { AF_INET, AF_INET6 } from './routing.js';
import { watch, type Watch } from './watch.js';

const SOCK_DGRAM = 2;
const SO = { memoryInfo: 55, bindToIndex: 62 } as const;
/** The number of words in the value of SO_MEMINFO. The last counts drops. */
const MEMORY_INFO_WORDS = 9;
const IPV6 = { level: 41, only: 26, freeBind: 78 } as const;
const RECEIVE_BUFFER_BYTES = 2 * 2 ** 20;
/** The most datagrams to read in one turn of the event loop. */
const READ_BUDGET = 256;

/** For each family: its struct sockaddr, and the control message that has the local address. */
const families = [
  {
    domain: AF_INET,
    length: 4,
    nameSize: 16,
    nameAt: 4,
    level: 0,
    enable: 8,
    info: 8,
    infoSize: 12,
    sourceAt: 4,
    destinationAt: 8,
  },
  {
    domain: AF_INET6,
    length: 16,
    nameSize: 28,
    nameAt: 8,
    level: IPV6.level,
    enable: 49,
    info: 50,
    infoSize: 20,
    sourceAt: 0,
    destinationAt: 0,
  },
] as const;
type Family = (typeof families)[number];

// One block holds a struct msghdr, and then all that it points to.
const MSG = {
  name: 0,
  nameLength: 8,
  vector: 16,
  vectors: 24,
  control: 32,
  controlLength: 40,
} as const;
const VECTOR = 56;
const NAME = 72;
const SCOPE = NAME + 24;
const CONTROL = 104;
const CONTROL_HEADER = 16;
const INFO = CONTROL + CONTROL_HEADER;
const DATA = 160;
const MAX_DATA = 65_535;
const message = new Uint8Array(DATA + MAX_DATA);
const view = viewOf(message);

export interface KernelDatagram {
  readonly data: Uint8Array;
  readonly from: Uint8Array;
  readonly fromPort: number;
  readonly to: Uint8Array;
}

export class KernelUdpPort {
  readonly #index: number;
  readonly #onDatagram: (datagram: KernelDatagram) => void;
  readonly #sockets = new Map<Family, number>();
  #watches: Watch[] = [];
  #dropsTaken = 0;

  /** Throws `busy` if another program has the port, or `permission` if it is a privileged one. */
  constructor(index: number, port: number, onDatagram: (datagram: KernelDatagram) => void) {
    this.#index = index;
    this.#onDatagram = onDatagram;
    try {
      for (const family of families) this.#bind(family, port);
    } catch (error) {
      // A kernel without IPv6 still serves IPv4.
      if (errnoOf(error) !== 'EAFNOSUPPORT') {
        this.close();
        throw explainBindError(error, port);
      }
    }
    this.resume();
  }

  /** Returns an error if the kernel refuses the datagram. A `from` of zeros lets it choose. */
  send(data: Uint8Array, from: Uint8Array, to: Uint8Array, port: number): GvnicError | undefined {
    const family = families[to.length === 4 ? 0 : 1];
    try {
      prepareMessage(family, Math.min(data.length, MAX_DATA), INFO + family.infoSize - CONTROL);
      writeName(family, to, port, this.#index);
      view.setUint32(CONTROL, CONTROL_HEADER + family.infoSize, true);
      view.setInt32(CONTROL + 8, family.level, true);
      view.setInt32(CONTROL + 12, family.info, true);
      message.set(from, INFO + family.sourceAt);
      message.set(data.subarray(0, MAX_DATA), DATA);
      if (sendmsg(this.#sockets.get(family) ?? -1, message, 0) !== WOULD_BLOCK) return undefined;
      return new GvnicError(
        'overflow',
        "The kernel's socket has no room for the datagram. Send it again later.",
      );
    } catch (cause) {
      if (errnoOf(cause) === 'EMSGSIZE')
        return new GvnicError(
          'invalid-frame',
          `No datagram can hold ${data.length} bytes. Split it.`,
        );
      return new GvnicError(
        'unreachable',
        `The kernel refused a datagram for this machine, with ${errnoOf(cause)}. Check that lo is up.`,
        { cause },
      );
    }
  }

  /** The number of datagrams that have found the kernel's buffer full since the last call. */
  takeDrops(): number {
    const taken = this.#dropsTaken;
    const dropsOf = (fd: number): number =>
      getSocketWords(fd, SOL_SOCKET, SO.memoryInfo, MEMORY_INFO_WORDS).at(-1)!;
    this.#dropsTaken = [...this.#sockets.values()].reduce((sum, fd) => sum + dropsOf(fd), 0);
    return this.#dropsTaken - taken;
  }

  /** Leaves datagrams in the kernel's buffer until `resume`. */
  pause(): void {
    for (const each of this.#watches.splice(0)) each.close();
  }

  resume(): void {
    if (this.#watches.length > 0) return;
    this.#watches = [...this.#sockets].map(([family, fd]) =>
      watch(fd, () => this.#receive(family, fd)),
    );
  }

  close(): void {
    this.pause();
    for (const fd of this.#sockets.values()) close(fd);
    this.#sockets.clear();
  }

  #bind(family: Family, port: number): void {
    const fd = socket(family.domain, SOCK_DGRAM | O_CLOEXEC | O_NONBLOCK, 0);
    this.#sockets.set(family, fd);
    setSocketWords(fd, SOL_SOCKET, SO.bindToIndex, this.#index);
    setSocketWords(fd, family.level, family.enable, 1);
    growReceiveBuffer(fd, RECEIVE_BUFFER_BYTES);
    // IPv6 may send from an address of a local route only with IPV6_FREEBIND.
    if (family.domain === AF_INET6)
      for (const name of [IPV6.only, IPV6.freeBind]) setSocketWords(fd, IPV6.level, name, 1);
    prepareMessage(family, 0, 0);
    writeName(family, new Uint8Array(), port, 0);
    bindAddress(fd, message.subarray(NAME), family.nameSize);
  }

  #receive(family: Family, fd: number): void {
    const addressAt = (at: number): Uint8Array => message.slice(at, at + family.length);
    for (let count = 0; count < READ_BUDGET && this.#watches.length > 0; count++) {
      prepareMessage(family, MAX_DATA, DATA - CONTROL);
      const length = recvmsg(fd, message, 0);
      if (length === WOULD_BLOCK) return;
      this.#onDatagram({
        data: message.slice(DATA, DATA + length),
        from: addressAt(NAME + family.nameAt),
        fromPort: view.getUint16(NAME + 2),
        to: addressAt(INFO + family.destinationAt),
      });
    }
  }
}

function prepareMessage({ nameSize }: Family, dataLength: number, controlLength: number): void {
  const base = addressOf(message);
  message.fill(0, 0, DATA);
  view.setBigUint64(MSG.name, base + BigInt(NAME), true);
  view.setUint32(MSG.nameLength, nameSize, true);
  view.setBigUint64(MSG.vector, base + BigInt(VECTOR), true);
  view.setUint32(MSG.vectors, 1, true);
  view.setBigUint64(MSG.control, base + BigInt(CONTROL), true);
  view.setUint32(MSG.controlLength, controlLength, true);
  view.setBigUint64(VECTOR, base + BigInt(DATA), true);
  view.setUint32(VECTOR + 8, dataLength, true);
}

/** `scope` is the interface of a link-local IPv6 address, and is ignored for any other. */
function writeName(
  { domain, nameAt }: Family,
  address: Uint8Array,
  port: number,
  scope: number,
): void {
  view.setUint16(NAME, domain, true);
  view.setUint16(NAME + 2, port);
  message.set(address, NAME + nameAt);
  view.setUint32(SCOPE, scope, true);
}

function explainBindError(cause: unknown, port: number): unknown {
  if (errnoOf(cause) === 'EADDRINUSE')
    return new GvnicError(
      'busy',
      `Another program has UDP port ${port}. Find it with ss -ulpn, or pick another port.`,
      { cause },
    );
  if (errnoOf(cause) !== 'EACCES') return cause;
  return new GvnicError('permission', `UDP port ${port} needs root or CAP_NET_BIND_SERVICE.`, {
    cause,
  });
}
