import { closeSync, constants, fstatSync, openSync } from 'node:fs';
import { constants as os } from 'node:os';
import { activeFeatures, IFREQ, ifreqIoctl, setMtu, setUp, decodeCString } from './interface.js';
import { close, errnoOf, ioctl, OsError, setns } from './libc.js';
import { readLink, type InterfaceState } from './link.js';

const TUNSETIFF = 0x400454ca;
const TUNSETOFFLOAD = 0x400454d0;
const TUNGETIFF = 0x800454d2;
const TUNGETVNETHDRSZ = 0x800454d7;
const TUNGETDEVNETNS = 0x54e3;
const SIOCSIFHWADDR = 0x8924;
const ARPHRD_ETHER = 1;
const IFF_TAP = 0x2;
const IFF_MULTI_QUEUE = 0x100;
const IFF_NO_PI = 0x1000;
const IFF_VNET_HDR = 0x4000;
const CLONE_NEWNET = 0x40000000;

/** The flags of TUNSETOFFLOAD, by the feature that each turns on. */
const OFFLOADS: Readonly<Record<string, number>> = {
  'tx-checksum-ip-generic': 0x01,
  'tx-tcp-segmentation': 0x02,
  'tx-tcp6-segmentation': 0x04,
  'tx-tcp-ecn-segmentation': 0x08,
  'tx-udp-segmentation': 0x60,
  'tx-udp_tnl-segmentation': 0x80,
  'tx-udp_tnl-csum-segmentation': 0x100,
};

/** TUNSETOFFLOAD flags for checksums, TSO4 and TSO6. The kernel segments other GSO types itself. */
const OUR_OFFLOADS = 0x07;

/** Errors to ignore: we may lack the right to configure the TAP, or it may have been deleted. */
const IGNORED_ERRNOS = ['EPERM', 'ENODEV', 'EBADFD'];

/** Opens and configures a TAP. If the TAP already existed, `release` undoes each change. */
export class TapSettings {
  readonly fd: number;
  /** The TAP's state before we opened it, or undefined if we created it. */
  readonly original: InterfaceState | undefined;
  readonly #name: string;
  readonly #hasHeader: boolean;
  /** The TAP's original offload flags, saved when we change them. */
  #originalOffloads: number | undefined;
  #appliedMtu: number | undefined;
  #appliedMac: Uint8Array | undefined;

  /** With `offloads`, each frame has a virtio-net header. */
  constructor(name: string, offloads: boolean) {
    this.#hasHeader = offloads;
    this.#name = name;
    this.original = readLink(name);
    // The kernel would let us add a queue, and give us only a share of the traffic.
    if (this.original?.tun?.hasOpenQueue) throw new OsError('TUNSETIFF', os.errno.EBUSY);
    this.fd = attach(name, IFF_NO_PI | (offloads ? IFF_VNET_HDR : 0), this.original);
  }

  /** The virtio-net header's length. A hypervisor may have left it above the default 10 bytes. */
  headerLength(): number {
    const length = Int32Array.of(0);
    if (this.#hasHeader) ioctl(this.fd, TUNGETVNETHDRSZ, new Uint8Array(length.buffer));
    return length[0]!;
  }

  apply(mtu: number, mac: Uint8Array | undefined): void {
    // Always set the offloads: a hypervisor may have left some on whose frames we cannot parse.
    const features = this.original ? activeFeatures(this.#name) : [];
    this.#originalOffloads = features.reduce((flags, name) => flags | (OFFLOADS[name] ?? 0), 0);
    ioctl(this.fd, TUNSETOFFLOAD, this.#hasHeader ? OUR_OFFLOADS : 0);
    if (mac) setMac(this.fd, (this.#appliedMac = mac));
    this.setMtu(mtu);
    ifAllowed(() => setUp(this.#name, true));
  }

  /** Sets the MTU, unless the interface has been renamed or moved to another namespace. */
  setMtu(mtu: number): void {
    ifAllowed(() => {
      setMtu(this.#name, mtu);
      this.#appliedMtu = mtu;
    });
  }

  /** Reads the TAP's state. Undefined if it was deleted, or is in a namespace we may not enter. */
  read(): InterfaceState | undefined {
    return this.#inTapNamespace(readLink);
  }

  release(): void {
    const { original, fd } = this;
    let isOpen = true;
    try {
      if (!original) return;
      this.#inTapNamespace((name) => {
        this.#restore(name, original);
        const { packetInfo, vnetHeader } = original.tun ?? {};
        if (!packetInfo && Boolean(vnetHeader) === this.#hasHeader) return;
        // Only attaching sets the header flags, and a TAP has one user at a time, so close first.
        isOpen = false;
        closeSync(fd);
        closeSync(
          attach(name, (packetInfo ? 0 : IFF_NO_PI) | (vnetHeader ? IFF_VNET_HDR : 0), original),
        );
      });
    } finally {
      if (isOpen) closeSync(fd);
    }
  }

  /** Restores the original settings, except an MTU or MAC that someone else has changed since. */
  #restore(name: string, original: InterfaceState): void {
    const now = readLink(name);
    if (!now) return;
    if (!original.up) ifAllowed(() => setUp(name, false));
    if (now.mtu === this.#appliedMtu) ifAllowed(() => setMtu(name, original.mtu));
    if (now.mac.join() === this.#appliedMac?.join()) setMac(this.fd, original.mac);
    if (this.#originalOffloads !== undefined) ioctl(this.fd, TUNSETOFFLOAD, this.#originalOffloads);
  }

  /** Runs `task` in the TAP's current network namespace, passing it the TAP's current name. */
  #inTapNamespace<T>(task: (name: string) => T): T | undefined {
    return ifAllowed(() => {
      const ifreq = new Uint8Array(IFREQ.size);
      ioctl(this.fd, TUNGETIFF, ifreq);
      const name = decodeCString(ifreq.subarray(0, IFREQ.value));
      // This call needs CAP_NET_ADMIN. So does moving a TAP, so without it assume no move.
      const namespace = ifAllowed(() => openNamespaceOf(this.fd));
      if (namespace === 'ending') return undefined;
      if (namespace === undefined) return task(name);
      try {
        return inNamespace(namespace, () => task(name));
      } finally {
        close(namespace);
      }
    });
  }
}

/** Opens a TAP's network namespace. If that is ending, the kernel is about to delete the TAP. */
function openNamespaceOf(fd: number): number | 'ending' {
  try {
    return ioctl(fd, TUNGETDEVNETNS);
  } catch (error) {
    if (errnoOf(error) !== 'EINVAL') throw error;
    return 'ending';
  }
}

/** Runs `task` in another network namespace. Only this thread enters it, and only for the call. */
function inNamespace<T>(namespace: number, task: () => T): T {
  const home = openSync('/proc/thread-self/ns/net', 'r');
  try {
    if (fstatSync(home).ino === fstatSync(namespace).ino) return task();
    // Check that we can return to our own namespace before leaving it.
    setns(home, CLONE_NEWNET);
    setns(namespace, CLONE_NEWNET);
    try {
      return task();
    } finally {
      setns(home, CLONE_NEWNET);
    }
  } finally {
    closeSync(home);
  }
}

function attach(name: string, flags: number, existing: InterfaceState | undefined): number {
  const fd = openSync('/dev/net/tun', constants.O_RDWR | constants.O_NONBLOCK);
  try {
    ifreqIoctl(
      fd,
      TUNSETIFF,
      name,
      IFF_TAP | flags | (existing?.tun?.multiQueue ? IFF_MULTI_QUEUE : 0),
    );
    return fd;
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}

function setMac(fd: number, mac: Uint8Array): void {
  const ifreq = new Uint8Array(IFREQ.size);
  ifreq.set([ARPHRD_ETHER, 0, ...mac], IFREQ.value);
  ioctl(fd, SIOCSIFHWADDR, ifreq);
}

function ifAllowed<T>(call: () => T): T | undefined {
  try {
    return call();
  } catch (error) {
    if (!IGNORED_ERRNOS.includes(errnoOf(error) ?? '')) throw error;
    return undefined;
  }
}
