// Reads and changes a network interface's settings by ioctl.
import { viewOf } from '../../util/bytes.js';
import { addressOf, close, ioctl, O_CLOEXEC, socket } from './libc.js';

const SIOCGIFFLAGS = 0x8913;
const SIOCSIFFLAGS = 0x8914;
const SIOCSIFMTU = 0x8922;
const SIOCETHTOOL = 0x8946;
const ETHTOOL_GSTRINGS = 0x1b;
const ETHTOOL_GFEATURES = 0x3a;
const ETH_SS_FEATURES = 4;
const ETH_GSTRING_LEN = 32;
/** An upper bound on netdev features, about four times as many as Linux has. */
const MAX_FEATURES = 256;
const IFF_UP = 0x1;
const AF_UNIX = 1;
const SOCK_DGRAM = 2;

/** Offsets in struct ifreq, which holds an interface name and then one value. */
export const IFREQ = { value: 16, size: 40 } as const;

/** Runs an ioctl on a struct ifreq. Returns the 16-bit value that the kernel left in the struct. */
export function ifreqIoctl(fd: number, command: number, name: string, value: number): number {
  const ifreq = ifreqOf(name);
  viewOf(ifreq).setInt32(IFREQ.value, value, true);
  ioctl(fd, command, ifreq);
  return viewOf(ifreq).getUint16(IFREQ.value, true);
}

export function setMtu(name: string, mtu: number): void {
  withSocket((fd) => ifreqIoctl(fd, SIOCSIFMTU, name, mtu));
}

export function setUp(name: string, up: boolean): void {
  withSocket((fd) => {
    const others = ifreqIoctl(fd, SIOCGIFFLAGS, name, 0) & ~IFF_UP;
    ifreqIoctl(fd, SIOCSIFFLAGS, name, up ? others | IFF_UP : others);
  });
}

/** The offloads that are on, by the names that `ethtool -k` shows. */
export function activeFeatures(name: string): string[] {
  const words = MAX_FEATURES / 32;
  const namesBytes = 4 + MAX_FEATURES * ETH_GSTRING_LEN;
  const names = ethtool(name, [ETHTOOL_GSTRINGS, ETH_SS_FEATURES], namesBytes);
  // The reply has four words for each 32 features. The third word has the bits of the active ones.
  const states = ethtool(name, [ETHTOOL_GFEATURES, words], words * 16);
  const active: string[] = [];
  for (let bit = 0; bit < names.readUint32LE(0); bit++) {
    if (((states.readUint32LE((bit >> 5) * 16 + 8) >>> (bit & 31)) & 1) === 0) continue;
    const at = 4 + bit * ETH_GSTRING_LEN;
    active.push(decodeCString(names.subarray(at, at + ETH_GSTRING_LEN)));
  }
  return active;
}

/** Decodes a NUL-terminated C string. */
export function decodeCString(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString().split('\0')[0]!;
}

function ethtool(name: string, head: readonly [number, number], answerBytes: number): Buffer {
  const data = Buffer.alloc(8 + answerBytes);
  head.forEach((word, index) => data.writeUint32LE(word, 4 * index));
  const ifreq = ifreqOf(name);
  viewOf(ifreq).setBigUint64(IFREQ.value, addressOf(data), true);
  withSocket((fd) => ioctl(fd, SIOCETHTOOL, ifreq));
  return data.subarray(8);
}

function ifreqOf(name: string): Uint8Array {
  const ifreq = new Uint8Array(IFREQ.size);
  ifreq.set(Buffer.from(name));
  return ifreq;
}

function withSocket(use: (fd: number) => void): void {
  const fd = socket(AF_UNIX, SOCK_DGRAM | O_CLOEXEC, 0);
  try {
    use(fd);
  } finally {
    close(fd);
  }
}
