import { closeSync, constants, openSync } from 'node:fs';
import { viewOf } from '../base/bytes.js';
import { invalidOption } from '../base/checks.js';
import { GvnicError, toError } from '../base/errors.js';
import { errnoOf, ioctl, O_CLOEXEC, read, socket, WOULD_BLOCK, write } from './libc.js';
import { watch, type Watch } from './watch.js';

const TUNSETIFF = 0x400454ca;
const SIOCGIFFLAGS = 0x8913;
const SIOCSIFFLAGS = 0x8914;
const SIOCSIFMTU = 0x8922;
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
  #watch: Watch | undefined;

  /** Creates the interface, or attaches to a persistent one, and brings it up if it may. */
  constructor(name: string, mtu: number) {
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
      bringUp(name, mtu);
    } catch (error) {
      if (fd !== undefined) closeSync(fd);
      const remedy =
        remedies[errnoOf(error) ?? '']?.replace('NAME', name) ?? toError(error).message;
      throw new GvnicError('io', `Cannot open the TAP ${name}. ${remedy}`, { cause: error });
    }
    this.#fd = fd;
  }

  /** Reads each frame into `buffer`, and calls `onFrame` with its length. */
  listen(buffer: Uint8Array, onFrame: (length: number) => void): void {
    this.#watch = watch(this.#fd, (failed) => {
      // Someone deleted the interface: the cable is out.
      if (failed) return;
      for (let count = 0; count < BUDGET; count++) {
        const length = read(this.#fd, buffer, buffer.length);
        if (length === WOULD_BLOCK) return;
        onFrame(length);
      }
    });
  }

  /** A frame for an interface that is down or deleted is lost, as on a cable that leads nowhere. */
  write(frame: Uint8Array): void {
    try {
      write(this.#fd, frame, frame.length);
    } catch (error) {
      if (!['EIO', 'EBADFD'].includes(errnoOf(error) ?? '')) throw error;
    }
  }

  close(): void {
    this.#watch?.close();
    closeSync(this.#fd);
  }
}

function request(fd: number, command: number, name: string, value: number): number {
  const ifreq = new Uint8Array(IFREQ.size);
  ifreq.set(Buffer.from(name));
  viewOf(ifreq).setInt32(IFREQ.value, value, true);
  ioctl(fd, command, ifreq);
  return viewOf(ifreq).getUint16(IFREQ.value, true);
}

function bringUp(name: string, mtu: number): void {
  const fd = socket(AF_UNIX, SOCK_DGRAM | O_CLOEXEC, 0);
  try {
    request(fd, SIOCSIFMTU, name, mtu);
    request(fd, SIOCSIFFLAGS, name, request(fd, SIOCGIFFLAGS, name, 0) | IFF_UP);
  } catch (error) {
    // A TAP that was made for an ordinary user is for its maker to configure.
    if (errnoOf(error) !== 'EPERM') throw error;
  } finally {
    closeSync(fd);
  }
}
