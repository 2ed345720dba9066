// Reads a network interface's state by rtnetlink.
import { viewOf } from '../../util/bytes.js';
import { errnoOf } from './libc.js';
import { attributesOf, netlinkRequest, withAttribute } from './netlink.js';

const RTM_GETLINK = 18;
/** Offsets in struct ifinfomsg, which attributes follow. */
const MESSAGE = { linkType: 2, index: 4, linkFlags: 8, attributes: 16 } as const;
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

/** Looks up an interface by name or index. Returns undefined if there is no such interface. */
export function readLink(which: string | number): InterfaceState | undefined {
  const fixed = new Uint8Array(MESSAGE.attributes);
  if (typeof which === 'number') viewOf(fixed).setInt32(MESSAGE.index, which, true);
  const request =
    typeof which === 'number' ? fixed : withAttribute(fixed, IFLA.name, Buffer.from(`${which}\0`));
  try {
    return linkOf(netlinkRequest(RTM_GETLINK, request)[0]!);
  } catch (error) {
    if (errnoOf(error) === 'ENODEV') return undefined;
    throw error;
  }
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
