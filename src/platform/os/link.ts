// Reads a network interface's state by rtnetlink, which unlike sysfs follows the calling thread's
// network namespace.
import { viewOf } from '../../util/bytes.js';
import {
  bindAddress,
  close,
  errnoName,
  errnoOf,
  O_CLOEXEC,
  O_NONBLOCK,
  OsError,
  read,
  socket,
  WOULD_BLOCK,
  write,
} from './libc.js';
import { watch } from './watch.js';

const AF_NETLINK = 16;
const SOCK_RAW = 3;
const NLMSG_ERROR = 2;
const NLM_F_REQUEST = 1;
const RTM_GETLINK = 18;
const RTMGRP_LINK = 1;
/** Offsets in a message: struct nlmsghdr, then struct ifinfomsg or an errno, then attributes. */
const MESSAGE = {
  type: 4,
  flags: 6,
  error: 16,
  linkType: 18,
  index: 20,
  linkFlags: 24,
  attributes: 32,
} as const;
const IFLA = { address: 1, name: 3, mtu: 4, qdisc: 6, linkInfo: 18, stats64: 23 } as const;
const IFLA_INFO = { kind: 1, data: 2 } as const;
const IFLA_TUN = { packetInfo: 4, vnetHeader: 5, multiQueue: 7, queues: 8 } as const;
const ARPHRD_ETHER = 1;
const STATS_TX_DROPPED = 7 * 8;
const IFF = { up: 0x1, loopback: 0x8, lowerUp: 0x10000 } as const;

export interface InterfaceState {
  readonly index: number;
  readonly mtu: number;
  readonly mac: Uint8Array;
  readonly up: boolean;
  readonly hasCarrier: boolean;
  readonly isLoopback: boolean;
  readonly isEthernet: boolean;
  /** Whether the interface has a queueing discipline that can fill up. */
  readonly hasQueue: boolean;
  readonly txDropped: number;
  readonly tun: TunState | undefined;
}

/** The state of a TUN or TAP. */
export interface TunState {
  /** The two headers that the last user may have asked to have in front of each frame. */
  readonly packetInfo: boolean;
  readonly vnetHeader: boolean;
  readonly multiQueue: boolean;
  /** Whether a program has a queue of a multi-queue interface open. */
  readonly hasOpenQueue: boolean;
}

const reply = new Uint8Array(32_768);

/** Looks up an interface by name or index. Returns undefined if there is no such interface. */
export function readLink(which: string | number): InterfaceState | undefined {
  const fd = socket(AF_NETLINK, SOCK_RAW | O_CLOEXEC, 0);
  try {
    const request = requestFor(which);
    write(fd, request, request.length);
    const message = reply.subarray(0, read(fd, reply, reply.length));
    const view = viewOf(message);
    if (view.getUint16(MESSAGE.type, true) !== NLMSG_ERROR) return linkOf(message);
    const errno = -view.getInt32(MESSAGE.error, true);
    if (errnoName(errno) === 'ENODEV') return undefined;
    throw new OsError('RTM_GETLINK', errno);
  } finally {
    close(fd);
  }
}

/** Calls `onChange` whenever any interface changes. Returns a function that stops watching. */
export function watchLinks(onChange: () => void): () => void {
  const fd = socket(AF_NETLINK, SOCK_RAW | O_CLOEXEC | O_NONBLOCK, 0);
  const address = new Uint8Array(Uint32Array.of(AF_NETLINK, 0, RTMGRP_LINK).buffer);
  bindAddress(fd, address, address.length);
  const onReady = (failed: boolean): void => {
    try {
      while (read(fd, reply, reply.length) !== WOULD_BLOCK);
    } catch (error) {
      // ENOBUFS means that notifications were lost. That is harmless, as we never parse them.
      if (errnoOf(error) !== 'ENOBUFS') throw error;
    }
    if (failed) watching.set('readable');
    onChange();
  };
  const watching = watch(fd, onReady);
  return () => {
    watching.close();
    close(fd);
  };
}

function requestFor(which: string | number): Uint8Array {
  const nameAttribute = typeof which === 'string' ? 4 + 16 : 0;
  const request = new Uint8Array(MESSAGE.attributes + nameAttribute);
  const view = viewOf(request);
  view.setUint32(0, request.length, true);
  view.setUint16(MESSAGE.type, RTM_GETLINK, true);
  view.setUint16(MESSAGE.flags, NLM_F_REQUEST, true);
  if (typeof which === 'number') view.setInt32(MESSAGE.index, which, true);
  else {
    view.setUint16(MESSAGE.attributes, nameAttribute, true);
    view.setUint16(MESSAGE.attributes + 2, IFLA.name, true);
    request.set(Buffer.from(which), MESSAGE.attributes + 4);
  }
  return request;
}

function linkOf(message: Uint8Array): InterfaceState {
  const view = viewOf(message);
  const flags = view.getUint32(MESSAGE.linkFlags, true);
  const attributes = attributesOf(message.subarray(MESSAGE.attributes));
  const info = attributesOf(attributes.get(IFLA.linkInfo));
  const isTun = Buffer.from(info.get(IFLA_INFO.kind) ?? []).toString() === 'tun\0';
  const tun = attributesOf(isTun ? info.get(IFLA_INFO.data) : undefined);
  return {
    index: view.getInt32(MESSAGE.index, true),
    mtu: viewOf(attributes.get(IFLA.mtu)!).getUint32(0, true),
    mac: Uint8Array.from(attributes.get(IFLA.address) ?? []),
    up: (flags & IFF.up) !== 0,
    hasCarrier: (flags & IFF.lowerUp) !== 0,
    isLoopback: (flags & IFF.loopback) !== 0,
    isEthernet: view.getUint16(MESSAGE.linkType, true) === ARPHRD_ETHER,
    hasQueue: Buffer.from(attributes.get(IFLA.qdisc) ?? []).toString() !== 'noqueue\0',
    txDropped: Number(viewOf(attributes.get(IFLA.stats64)!).getBigUint64(STATS_TX_DROPPED, true)),
    tun: isTun
      ? {
          packetInfo: tun.get(IFLA_TUN.packetInfo)?.[0] === 1,
          vnetHeader: tun.get(IFLA_TUN.vnetHeader)?.[0] === 1,
          multiQueue: tun.get(IFLA_TUN.multiQueue)?.[0] === 1,
          hasOpenQueue: tun.get(IFLA_TUN.queues)?.some(Boolean) ?? false,
        }
      : undefined,
  };
}

function attributesOf(bytes: Uint8Array = new Uint8Array()): Map<number, Uint8Array> {
  const attributes = new Map<number, Uint8Array>();
  const view = viewOf(bytes);
  for (let at = 0; at + 4 <= bytes.length;) {
    const length = Math.max(4, view.getUint16(at, true));
    // The top two bits of the type are flags.
    attributes.set(view.getUint16(at + 2, true) & 0x3fff, bytes.subarray(at + 4, at + length));
    at += (length + 3) & ~3;
  }
  return attributes;
}
