// IP over serial links: PPP (RFC 1661 and 1662), PPPoE (RFC 2516) and Cisco HDLC (RFC 1547).
import { etherType } from '../../packet/ethernet.js';
import { readUint16 } from '../../packet/layers.js';
import { framed, type Conversion } from './ethernet-header.js';

const pppProtocols = new Map<number, number>([
  [0x21, etherType.ipv4],
  [0x57, etherType.ipv6],
]);
const PPP_ADDRESS_AND_CONTROL = 0xff03;

const PPPOE_HEADER = 6;
/** Version 1, type 1, and the code for session data. */
const PPPOE_SESSION = 0x1100;

const HDLC_HEADER = 4;
/** Unicast and broadcast. */
const HDLC_ADDRESSES = new Set([0x0f, 0x8f]);

export function fromPpp(packet: Uint8Array): Conversion {
  if (packet.length < 2) return 'tooShort';
  // Captures of a serial line have one link type for both framings.
  if (HDLC_ADDRESSES.has(packet[0]!)) return fromCiscoHdlc(packet);
  // The two ends may have agreed to leave these out.
  return fromProtocol(packet, readUint16(packet, 0) === PPP_ADDRESS_AND_CONTROL ? 2 : 0);
}

export function fromPppoe(packet: Uint8Array): Conversion {
  if (packet.length < PPPOE_HEADER) return 'tooShort';
  if (readUint16(packet, 0) !== PPPOE_SESSION) return 'foreignLink';
  return fromProtocol(packet, PPPOE_HEADER);
}

export function fromCiscoHdlc(packet: Uint8Array): Conversion {
  if (packet.length < HDLC_HEADER) return 'tooShort';
  // Its other types only look like EtherTypes: a keepalive would pass for RARP.
  const type = readUint16(packet, 2);
  if (type !== etherType.ipv4 && type !== etherType.ipv6) return 'foreignLink';
  return framed(type, packet.subarray(HDLC_HEADER));
}

function fromProtocol(packet: Uint8Array, at: number): Conversion {
  // A protocol number ends at its first odd byte, so a leading zero can be left out.
  const size = (packet[at] ?? 0) & 1 ? 1 : 2;
  if (packet.length < at + size) return 'tooShort';
  const type = pppProtocols.get(size === 1 ? packet[at]! : readUint16(packet, at));
  return type === undefined ? 'foreignLink' : framed(type, packet.subarray(at + size));
}
