import { closeSync, constants, openSync } from 'node:fs';
import { viewOf } from '../../util/bytes.js';
import { invalidOption } from '../../util/checks.js';
import { GvnicError, toError } from '../../util/errors.js';
import { close, errnoOf, ioctl, O_CLOEXEC, read, socket, WOULD_BLOCK, write } from './libc.js';
import { watch, type Watch } from './watch.js';

const TUNSETIFF = 0x400454ca;
const TUNSETCARRIER = 0x400454e2;
const SIOCGIFFLAGS = 0x8913;
const SIOCSIFFLAGS = 0x8914;
const SIOCSIFMTU = 0x8922;
const SIOCSIFHWADDR = 0x8924;
const ARPHRD_ETHER = 1;
const IFF_UP = 0x1;
const IFF_TAP = 0x2;
const IFF_NO_PI = 0x1000;
const AF_UNIX = 1;
const SOCK_DGRAM = 2;
/** struct ifreq: a name, then one value. */
const IFREQ = { value: 16, size: 40 } as const;

/** Frames read in one turn of the event loop. */
const BUDGET = 256;

const remedies: Record<string, string> = {
  EPERM:
    'That needs root or CAP_NET_ADMIN, or a TAP made for you with: ip tuntap add NAME mode tap user $USER',
  EACCES: 'This user may not open /dev/net/tun. Run as root.',
  ENOENT: 'There is no /dev/net/tun. Load the driver with: modprobe tun',
  EBUSY: 'Another program has it. Pick another name.',
  EINVAL: 'An interface of another kind has that name. Pick another name.',
};

/** A TAP interface. One that this creates goes away when it is closed. */
export class Tap {
  readonly #fd: number;
  readonly #name: string;
  #onReady: ((failed: boolean) => void) | undefined;
  #watch: Watch | undefined;

  /** Creates the interface, or attaches to a persistent one, and brings it up if it may. */
  constructor(name: string, mtu: number, mac?: Uint8Array) {
    if (!/^[\w.-]{1,15}$/.test(name)) {
      throw invalidOption(
        "A TAP's name",
        name,
        '1 to 15 letters, digits, dots, dashes or underscores',
      );
    }
    let fd: number | undefined;
    try {
      fd = openSync('/dev/net/tun', constants.O_RDWR | constants.O_NONBLOCK);
      request(fd, TUNSETIFF, name, IFF_TAP | IFF_NO_PI);
      if (mac) setMac(fd, mac);
      bringUp(name, mtu);
    } catch (error) {
      if (fd !== undefined) closeSync(fd);
      const remedy =
        remedies[errnoOf(error) ?? '']?.replace('NAME', name) ?? toError(error).message;
      throw new GvnicError('io', `Cannot open the TAP ${name}. ${remedy}`, { cause: error });
    }
    this.#fd = fd;
    this.#name = name;
  }

  /** Reads each frame into `buffer`, and calls `onFrame` with its length. */
  listen(buffer: Uint8Array, onFrame: (length: number) => void, onDeleted?: () => void): void {
    this.#onReady = (failed) => {
      // Someone deleted the interface: the cable is out.
      if (failed) return onDeleted?.();
      for (let count = 0; count < BUDGET && this.#watch; count++) {
        const length = unlessDeleted(() => read(this.#fd, buffer, buffer.length)) ?? WOULD_BLOCK;
        if (length === WOULD_BLOCK) return;
        onFrame(length);
      }
    };
    this.resume();
  }

  /** Leaves frames in the kernel's queue until `resume`. */
  pause(): void {
    this.#watch?.close();
    this.#watch = undefined;
  }

  resume(): void {
    if (this.#onReady) this.#watch ??= watch(this.#fd, this.#onReady);
  }

  /** Returns false if the interface is down or deleted. The frame is lost, as on a loose cable. */
  write(frame: Uint8Array): boolean {
    try {
      return write(this.#fd, frame, frame.length) !== WOULD_BLOCK;
    } catch (error) {
      if (!['EIO', 'EBADFD'].includes(errnoOf(error) ?? '')) throw error;
      return false;
    }
  }

  setCarrier(up: boolean): void {
    unlessDeleted(() => ioctl(this.#fd, TUNSETCARRIER, Uint8Array.of(Number(up), 0, 0, 0)));
  }

  /** Does nothing to an interface that has been renamed, or moved to another namespace. */
  setMtu(mtu: number): void {
    configure((fd) => request(fd, SIOCSIFMTU, this.#name, mtu));
  }

  close(): void {
    this.#onReady = undefined;
    this.pause();
    closeSync(this.#fd);
  }
}

function unlessDeleted(call: () => number): number | undefined {
  try {
    return call();
  } catch (error) {
    if (errnoOf(error) !== 'EBADFD') throw error;
    return undefined;
  }
}

function setMac(fd: number, mac: Uint8Array): void {
  const ifreq = new Uint8Array(IFREQ.size);
  ifreq.set([ARPHRD_ETHER, 0, ...mac], IFREQ.value);
  ioctl(fd, SIOCSIFHWADDR, ifreq);
}

function request(fd: number, command: number, name: string, value: number): number {
  const ifreq = new Uint8Array(IFREQ.size);
  ifreq.set(Buffer.from(name));
  viewOf(ifreq).setInt32(IFREQ.value, value, true);
  ioctl(fd, command, ifreq);
  return viewOf(ifreq).getUint16(IFREQ.value, true);
}

function bringUp(name: string, mtu: number): void {
  configure((fd) => {
    request(fd, SIOCSIFMTU, name, mtu);
    request(fd, SIOCSIFFLAGS, name, request(fd, SIOCGIFFLAGS, name, 0) | IFF_UP);
  });
}

function configure(change: (socket: number) => void): void {
  const fd = socket(AF_UNIX, SOCK_DGRAM | O_CLOEXEC, 0);
  try {
    change(fd);
  } catch (error) {
    // A TAP that was made for an ordinary user, or taken elsewhere, is for its owner to configure.
    if (!['EPERM', 'ENODEV'].includes(errnoOf(error) ?? '')) throw error;
  } finally {
    close(fd);
  }
}
