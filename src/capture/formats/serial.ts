// Converts IP packets from PPP (RFC 1661 and 1662), PPPoE (RFC 2516) and Cisco HDLC (RFC 1547).
import { etherType } from '../../packet/ethernet.js';
import { readUint16 } from '../../packet/layers.js';
import { wrapInEthernet, type FrameOrReason } from './wrap-ethernet.js';

const pppProtocols = new Map<number, number>([
  [0x21, etherType.ipv4],
  [0x57, etherType.ipv6],
]);
const PPP_ADDRESS_AND_CONTROL = 0xff03;

const PPPOE_HEADER = 6;
/** The first two bytes of a PPPoE session packet: version 1, type 1 and code 0. */
const PPPOE_SESSION = 0x1100;

const HDLC_HEADER = 4;
/** The unicast and broadcast address bytes of Cisco HDLC. */
const HDLC_ADDRESSES = new Set([0x0f, 0x8f]);

export function fromPpp(packet: Uint8Array): FrameOrReason {
  if (packet.length < 2) return 'tooShort';
  // Serial line captures use the PPP link type for both PPP and Cisco HDLC framing.
  if (HDLC_ADDRESSES.has(packet[0]!)) return fromCiscoHdlc(packet);
  // PPP peers may agree to omit the address and control bytes.
  return fromPppProtocol(packet, readUint16(packet, 0) === PPP_ADDRESS_AND_CONTROL ? 2 : 0);
}

export function fromPppoe(packet: Uint8Array): FrameOrReason {
  if (packet.length < PPPOE_HEADER) return 'tooShort';
  if (readUint16(packet, 0) !== PPPOE_SESSION) return 'foreignLink';
  return fromPppProtocol(packet, PPPOE_HEADER);
}

export function fromCiscoHdlc(packet: Uint8Array): FrameOrReason {
  if (packet.length < HDLC_HEADER) return 'tooShort';
  // Cisco HDLC's other protocol numbers are not EtherTypes: a keepalive would be taken for RARP.
  const type = readUint16(packet, 2);
  if (type !== etherType.ipv4 && type !== etherType.ipv6) return 'foreignLink';
  return wrapInEthernet(type, packet.subarray(HDLC_HEADER));
}

function fromPppProtocol(packet: Uint8Array, at: number): FrameOrReason {
  // A PPP protocol number ends at its first odd byte, so a leading zero byte may be omitted.
  const size = (packet[at] ?? 0) & 1 ? 1 : 2;
  if (packet.length < at + size) return 'tooShort';
  const type = pppProtocols.get(size === 1 ? packet[at]! : readUint16(packet, at));
  return type === undefined ? 'foreignLink' : wrapInEthernet(type, packet.subarray(at + size));
}
