// Changes a TAP's settings, and puts them back.
import { closeSync, constants, fstatSync, openSync } from 'node:fs';
import { activeFeatures, IFREQ, request, setMtu, setUp, textOf } from './interface.js';
import { close, errnoOf, ioctl, setns } from './libc.js';
import { readLink, type Link } from './link.js';

const TUNSETIFF = 0x400454ca;
const TUNSETOFFLOAD = 0x400454d0;
const TUNGETIFF = 0x800454d2;
const TUNGETVNETHDRSZ = 0x800454d7;
const TUNGETDEVNETNS = 0x54e3;
const SIOCSIFHWADDR = 0x8924;
const ARPHRD_ETHER = 1;
const IFF_TAP = 0x2;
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

/** Checksums, and TSO for both versions of IP. The kernel itself cuts up whatever else it has. */
const OUR_OFFLOADS = 0x07;

/** A TAP that was made for an ordinary user is for its owner to configure, and one may be gone. */
const NOT_OURS = ['EPERM', 'ENODEV', 'EBADFD'];

/** Holds a TAP open. Of one that was there before, it undoes each change when it lets go. */
export class TapSettings {
  readonly fd: number;
  /** How the TAP was, unless we made it. */
  readonly found: Link | undefined;
  readonly #name: string;
  readonly #hasHeader: boolean;
  /** Those that it had, once they have been changed. */
  #offloads: number | undefined;
  #mtu: number | undefined;
  #mac: Uint8Array | undefined;

  /** With `offloads`, each frame has a virtio-net header. */
  constructor(name: string, offloads: boolean) {
    this.#hasHeader = offloads;
    this.#name = name;
    this.found = readLink(name);
    this.fd = attach(name, IFF_NO_PI | (offloads ? IFF_VNET_HDR : 0));
  }

  /** A hypervisor may have left it longer than the 10 bytes that it needs. */
  headerLength(): number {
    const length = Int32Array.of(0);
    if (this.#hasHeader) ioctl(this.fd, TUNGETVNETHDRSZ, new Uint8Array(length.buffer));
    return length[0]!;
  }

  apply(mtu: number, mac: Uint8Array | undefined): void {
    // A hypervisor leaves its own offloads on, and we could not read what they make.
    const features = this.found ? activeFeatures(this.#name) : [];
    this.#offloads = features.reduce((flags, feature) => flags | (OFFLOADS[feature] ?? 0), 0);
    ioctl(this.fd, TUNSETOFFLOAD, this.#hasHeader ? OUR_OFFLOADS : 0);
    if (mac) setMac(this.fd, (this.#mac = mac));
    this.setMtu(mtu);
    ifAllowed(() => setUp(this.#name, true));
  }

  /** Does nothing to an interface that has been renamed, or moved to another namespace. */
  setMtu(mtu: number): void {
    ifAllowed(() => {
      setMtu(this.#name, mtu);
      this.#mtu = mtu;
    });
  }

  /** Undefined once it is deleted, or in a namespace that we may not enter. */
  read(): Link | undefined {
    return this.#visit(readLink);
  }

  release(): void {
    const { found, fd } = this;
    let isOpen = true;
    try {
      if (!found) return;
      this.#visit((name) => {
        this.#undo(name, found);
        const { packetInfo, vnetHeader } = found.tun ?? {};
        if (!packetInfo && Boolean(vnetHeader) === this.#hasHeader) return;
        // Attaching is what sets these, and a TAP takes one user at a time.
        isOpen = false;
        closeSync(fd);
        closeSync(attach(name, (packetInfo ? 0 : IFF_NO_PI) | (vnetHeader ? IFF_VNET_HDR : 0)));
      });
    } finally {
      if (isOpen) closeSync(fd);
    }
  }

  /** What somebody else has changed since is theirs, and stays. */
  #undo(name: string, found: Link): void {
    const now = readLink(name);
    if (!now) return;
    if (!found.up) ifAllowed(() => setUp(name, false));
    if (now.mtu === this.#mtu) ifAllowed(() => setMtu(name, found.mtu));
    if (now.mac.join() === this.#mac?.join()) setMac(this.fd, found.mac);
    if (this.#offloads !== undefined) ioctl(this.fd, TUNSETOFFLOAD, this.#offloads);
  }

  /** Runs `task` in the namespace that has the TAP now, with the name that it has there. */
  #visit<T>(task: (name: string) => T): T | undefined {
    return ifAllowed(() => {
      const ifreq = new Uint8Array(IFREQ.size);
      ioctl(this.fd, TUNGETIFF, ifreq);
      const name = textOf(ifreq.subarray(0, IFREQ.value));
      // Only an administrator may ask, and only one can have moved it.
      const namespace = ifAllowed(() => ioctl(this.fd, TUNGETDEVNETNS));
      if (namespace === undefined) return task(name);
      try {
        return inNamespace(namespace, () => task(name));
      } finally {
        close(namespace);
      }
    });
  }
}

/** Only this thread moves, and only for the call. */
function inNamespace<T>(namespace: number, task: () => T): T {
  const home = openSync('/proc/thread-self/ns/net', 'r');
  try {
    if (fstatSync(home).ino === fstatSync(namespace).ino) return task();
    // Tries the way back before it leaves.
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

function attach(name: string, flags: number): number {
  const fd = openSync('/dev/net/tun', constants.O_RDWR | constants.O_NONBLOCK);
  try {
    request(fd, TUNSETIFF, name, IFF_TAP | flags);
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
    if (!NOT_OURS.includes(errnoOf(error) ?? '')) throw error;
    return undefined;
  }
}
