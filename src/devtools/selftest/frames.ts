// The frames that the selftest sends. A VPC carries only ARP and IP, from the NIC's own addresses.
import { randomBytes } from 'node:crypto';
import type { NicInfo } from '../../nic/info.js';
import {
  ANY_IP,
  BROADCAST_IP,
  BROADCAST_MAC,
  isUnicast,
  parseMacNumber,
  writeMac,
} from '../../host/address.js';
import { CLIENT_PORT, encodeClientMessage, SERVER_PORT } from '../../host/dhcp/message.js';
import { arpFrame, datagramFrame, type MacAndIp } from '../../host/frames.js';
import { ETHERNET_HEADER } from '../../packet/ethernet.js';
import { IPV4_HEADER, UDP_HEADER } from '../../packet/layers.js';

export const UDP_PAYLOAD_OFFSET: number = ETHERNET_HEADER + IPV4_HEADER + UDP_HEADER;

/** Caps the size of test frames, since the device's MTU may be more than its network carries. */
const SMALLEST_VPC_MTU = 1300;
const SHORTEST_FRAME = 60;
const DISCARD_PORT = 9;
const COMPUTE_ENGINE_PREFIX = 0x4201;
/** 192.0.2.1 is reserved for documentation, so no real host has this address. */
const UNOWNED_IP = 0xc000_0201;

/** A Compute Engine MAC address ends in the NIC's IPv4 address, so no DHCP lease is needed. */
function ownIp(mac: number): number | undefined {
  const ip = mac % 2 ** 32;
  return Math.floor(mac / 2 ** 32) === COMPUTE_ENGINE_PREFIX && isUnicast(ip) ? ip : undefined;
}

/** Builds a UDP frame from the NIC to itself, which no switch or router sends to another host. */
export function datagramToSelf(info: NicInfo, length: number = SHORTEST_FRAME): Uint8Array {
  const mac = parseMacNumber(info.mac);
  const self: MacAndIp = { mac, ip: ownIp(mac) ?? UNOWNED_IP };
  const payload = new Uint8Array(length - UDP_PAYLOAD_OFFSET).fill(length);
  const frame = datagramFrame(self, DISCARD_PORT, self.ip, DISCARD_PORT, payload);
  writeMac(frame, 0, mac);
  return frame;
}

/** Builds `count` self-addressed UDP frames of varied lengths. */
export function datagramsToSelf(info: NicInfo, count: number): Uint8Array[] {
  const lengths = ETHERNET_HEADER + Math.min(info.mtu, SMALLEST_VPC_MTU) - SHORTEST_FRAME + 1;
  return Array.from({ length: count }, (_, index) =>
    datagramToSelf(info, SHORTEST_FRAME + ((index * 131) % lengths)),
  );
}

export interface RequestFrame {
  readonly frame: Uint8Array;
  /** Whether a received frame is a server's answer, or the request itself, looped back. */
  isAnswer(data: Uint8Array): boolean;
}

/** Builds a DHCP discover. Compute Engine answers one on a NIC with IPv4, and it takes no lease. */
export function dhcpDiscover(info: NicInfo): RequestFrame {
  const mac = parseMacNumber(info.mac);
  const xid = randomBytes(4);
  const message = encodeClientMessage(mac, { type: 'discover', xid: xid.readUint32BE() });
  const frame = datagramFrame({ mac, ip: ANY_IP }, CLIENT_PORT, BROADCAST_IP, SERVER_PORT, message);
  writeMac(frame, 0, BROADCAST_MAC);
  return { frame, isAnswer: (data) => Buffer.from(data).includes(xid) };
}

/** If our IP or the target's is unknown, sends an RFC 5227 probe, which changes no ARP cache. */
export function arpRequest(info: NicInfo, target: number | undefined): Uint8Array {
  const mac = parseMacNumber(info.mac);
  const ip = ownIp(mac);
  return arpFrame(
    { mac, ip: target === undefined ? ANY_IP : (ip ?? ANY_IP) },
    { mac: BROADCAST_MAC, ip: target ?? ip ?? UNOWNED_IP },
  );
}
