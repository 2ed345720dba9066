// The messages of IPv6 neighbour discovery (RFC 4861).
import { MAC_LENGTH } from '../packet/ethernet.js';
import { ALL_ROUTERS, groupMacOf, ipBytes, solicitedNodeOf, writeMac } from './address.js';
import { icmpFrame, IPV6_HOP_LIMIT, type MacAndIp } from './frames.js';

export const ndpType = {
  routerSolicitation: 133,
  routerAdvertisement: 134,
  solicitation: 135,
  advertisement: 136,
} as const;
export const ndpOption = { sourceMac: 1, targetMac: 2, mtu: 5 } as const;
export const advertisementFlag = { solicited: 0x40, override: 0x20 } as const;
/** No router has passed on a message that still has this hop limit. */
export const NDP_HOP_LIMIT = 255;

type Sender = MacAndIp<bigint>;

export function neighbourSolicitation(from: Sender, target: bigint): Uint8Array {
  const to = solicitedNodeOf(target);
  return ndpFrame(from, { mac: groupMacOf(to), ip: to }, ndpType.solicitation, [
    0,
    0,
    0,
    0,
    ...ipBytes(target),
    ndpOption.sourceMac,
  ]);
}

/** Builds the advertisement of `from`'s own address. It counts as solicited if it goes to one host. */
export function neighbourAdvertisement(from: Sender, to: Sender): Uint8Array {
  const flags =
    advertisementFlag.override | (to.mac === groupMacOf(to.ip) ? 0 : advertisementFlag.solicited);
  return ndpFrame(from, to, ndpType.advertisement, [
    flags,
    0,
    0,
    0,
    ...ipBytes(from.ip),
    ndpOption.targetMac,
  ]);
}

export function routerSolicitation(from: Sender): Uint8Array {
  const to = { mac: groupMacOf(ALL_ROUTERS), ip: ALL_ROUTERS };
  return ndpFrame(from, to, ndpType.routerSolicitation, [0, 0, 0, 0, ndpOption.sourceMac]);
}

/** `fields` ends with the type of an option, to which this adds the sender's MAC address. */
function ndpFrame(from: Sender, to: Sender, type: number, fields: readonly number[]): Uint8Array {
  const body = new Uint8Array(fields.length + 1 + MAC_LENGTH);
  body.set([...fields, 1]);
  writeMac(body, fields.length + 1, from.mac);
  const frame = icmpFrame(from, to.ip, type, body);
  writeMac(frame, 0, to.mac);
  frame[IPV6_HOP_LIMIT] = NDP_HOP_LIMIT;
  return frame;
}

/** Returns the data of the first option of each type, or undefined if the options are malformed. */
export function readNdpOptions(options: Uint8Array): Map<number, Uint8Array> | undefined {
  const found = new Map<number, Uint8Array>();
  for (let at = 0; at < options.length;) {
    const end = at + 8 * (options[at + 1] ?? 0);
    if (end === at || end > options.length) return undefined;
    if (!found.has(options[at]!)) found.set(options[at]!, options.subarray(at + 2, end));
    at = end;
  }
  return found;
}
