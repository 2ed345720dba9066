// Builds frames from addresses given as text. The builders check every field, and fill in lengths
// and checksums.
import { isBytes, viewOf } from '../util/bytes.js';
import { checkChoice, checkInteger, checkKeys, invalidOption } from '../util/checks.js';
import { GvnicError } from '../util/errors.js';
import { checkIp, checkMac, parseIpBytes } from './addresses.js';
import { etherType, MAC_LENGTH } from './ethernet.js';
import { echoType, icmpProtocolOf } from './icmp.js';
import { ipProtocol, IPV4_HEADER, TCP_HEADER, UDP_HEADER } from './layers.js';
import { fillLengthsAndChecksums, TCP_FLAGS, TCP_SEQUENCE, tcpFlag } from './segment.js';
import { ARP_ETHERNET, arpOperation } from './views/link.js';
import { tcpFlagNames, type TcpFlag } from './views/transport.js';

/** The source or destination of an IP packet. */
export interface Endpoint {
  /** A MAC address, such as `42:01:0a:00:00:02`. */
  readonly mac: string;
  /** An IPv4 or IPv6 address. Both ends of a packet must have the same IP version. */
  readonly ip: string;
}

/** The fields of an Ethernet frame that the builders share. `End` is the type of its addresses. */
export interface FrameFields<End> {
  /** The source. */
  readonly from: End;
  /** The destination. */
  readonly to: End;
  /** Adds an 802.1Q tag with this VLAN id, from 0 to 4095. Default: no tag. */
  readonly vlan?: number;
  /** The payload. A string is sent as UTF-8. Default: none. */
  readonly payload?: Uint8Array | string;
}

/** The fields that the builders of IP packets share. */
export interface IpFields<End> extends FrameFields<End> {
  /** The IPv4 time to live, or the IPv6 hop limit, from 0 to 255. Default: 64. */
  readonly ttl?: number;
}

/** The argument of `buildEthernet`. */
export interface EthernetFields extends FrameFields<{ readonly mac: string }> {
  /** The EtherType, from 0 to 0xffff. */
  readonly etherType: number;
}

/** The argument of `buildArp`. */
export interface ArpFields {
  /** Whether the packet is a request or a reply. */
  readonly operation: 'request' | 'reply';
  /** The ARP sender. Its `ip` must be an IPv4 address. */
  readonly from: Endpoint;
  /** The ARP target. A request without a `mac` is broadcast. A reply needs a `mac`. */
  readonly to: { readonly ip: string; readonly mac?: string };
  /** Adds an 802.1Q tag with this VLAN id, from 0 to 4095. Default: no tag. */
  readonly vlan?: number;
}

/** The argument of `buildEcho`. */
export interface EchoFields extends IpFields<Endpoint> {
  /** Whether the message is a request or a reply. Default: `request`. */
  readonly kind?: 'request' | 'reply';
  /** The echo identifier, from 0 to 65,535. Default: 0. */
  readonly id?: number;
  /** The echo sequence number, from 0 to 65,535. Default: 0. */
  readonly sequence?: number;
}

/** The argument of `buildUdp`. Each end has a `mac`, an `ip`, and a `port` from 0 to 65,535. */
export type UdpFields = IpFields<Endpoint & { readonly port: number }>;

/** The argument of `buildTcp`. */
export interface TcpFields extends UdpFields {
  /** The flags to set. Default: `['ack']`. */
  readonly flags?: readonly TcpFlag[];
  /** The sequence number, from 0 to 2^32 - 1. Default: 0. */
  readonly sequence?: number;
  /** The acknowledgment number, from 0 to 2^32 - 1. Default: 0. */
  readonly acknowledgment?: number;
  /** The receive window, from 0 to 65,535. Default: 65,535. */
  readonly window?: number;
}

const BROADCAST = 'ff:ff:ff:ff:ff:ff';
const DONT_FRAGMENT = 0x40;
const IP_KEYS = ['from', 'to', 'vlan', 'payload', 'ttl'];
const utf8 = new TextEncoder();

/** Builds an Ethernet frame of any EtherType, unpadded. Throws `invalid-option` for a bad field. */
export function buildEthernet(fields: EthernetFields): Uint8Array {
  checkFields('buildEthernet', fields, ['from', 'to', 'vlan', 'payload', 'etherType']);
  return concat(
    [...macsAndTag(fields), ...uint16('etherType', fields.etherType)],
    payloadOf(fields),
  );
}

/** Builds a frame that holds an ARP request or reply. Throws `invalid-option` for a bad field. */
export function buildArp(fields: ArpFields): Uint8Array {
  checkFields('buildArp', fields, ['operation', 'from', 'to', 'vlan']);
  const { from, to, vlan } = fields;
  const operation = checkChoice('operation', fields.operation, ['request', 'reply'] as const);
  const isRequest = operation === 'request';
  const destination = to.mac ?? (isRequest ? BROADCAST : undefined);
  return Uint8Array.from([
    ...macsAndTag({ from, to: { mac: destination }, vlan }),
    ...be16(etherType.arp),
    ...be16(ARP_ETHERNET),
    ...be16(etherType.ipv4),
    MAC_LENGTH,
    4,
    ...be16(arpOperation[operation]),
    ...checkMac('from.mac', from.mac),
    ...checkedIpv4('from.ip', from.ip),
    ...(isRequest ? new Uint8Array(MAC_LENGTH) : checkMac('to.mac', to.mac)),
    ...checkedIpv4('to.ip', to.ip),
  ]);
}

/**
 * Builds a frame that holds an echo request or reply (a ping): ICMP for IPv4 addresses, and ICMPv6
 * for IPv6 addresses. Throws `invalid-option` for a bad field.
 */
export function buildEcho(fields: EchoFields): Uint8Array {
  checkFields('buildEcho', fields, [...IP_KEYS, 'kind', 'id', 'sequence']);
  const { kind = 'request', id = 0, sequence = 0 } = fields;
  checkChoice('kind', kind, ['request', 'reply']);
  const version = checkIp('from.ip', fields.from.ip).length === 4 ? 4 : 6;
  const type = echoType[version][kind];
  const header = [type, 0, 0, 0, ...uint16('id', id), ...uint16('sequence', sequence)];
  return ipFrame(fields, icmpProtocolOf(version), header);
}

/**
 * Builds a frame that holds a UDP datagram, with its lengths and checksums filled in. Throws
 * `invalid-option` for a bad field, or a payload that is too long for one IP packet.
 *
 * @example
 * buildUdp({
 *   from: { mac: nic.info.mac, ip: '10.0.0.2', port: 4000 },
 *   to: { mac: '42:01:0a:00:00:01', ip: '10.0.0.3', port: 7 },
 *   payload: 'hello',
 * });
 */
export function buildUdp(fields: UdpFields): Uint8Array {
  checkFields('buildUdp', fields, IP_KEYS);
  return ipFrame(fields, ipProtocol.udp, headerWithPorts(fields, UDP_HEADER));
}

/**
 * Builds a frame that holds a TCP segment without options, with its lengths and checksums filled
 * in. Throws `invalid-option` for a bad field, or a payload that is too long for one IP packet.
 */
export function buildTcp(fields: TcpFields): Uint8Array {
  checkFields('buildTcp', fields, [...IP_KEYS, 'flags', 'sequence', 'acknowledgment', 'window']);
  const { flags = ['ack'], sequence = 0, acknowledgment = 0, window = 0xffff } = fields;
  const header = headerWithPorts(fields, TCP_HEADER);
  const view = viewOf(header);
  view.setUint32(TCP_SEQUENCE, checkInteger('sequence', sequence, 0, 0xffff_ffff));
  view.setUint32(8, checkInteger('acknowledgment', acknowledgment, 0, 0xffff_ffff));
  header[12] = (TCP_HEADER / 4) << 4;
  for (const flag of [flags].flat()) {
    header[TCP_FLAGS]! |= tcpFlag[checkChoice('flags', flag, tcpFlagNames)];
  }
  header.set(uint16('window', window), 14);
  return ipFrame(fields, ipProtocol.tcp, header);
}

/** Builds an IP frame from a transport header and `fields.payload`, with lengths and checksums. */
export function ipFrame(
  fields: IpFields<Endpoint>,
  protocol: number,
  transport: Uint8Array | number[],
): Uint8Array {
  const { from, to } = fields;
  const [source, destination] = [checkIp('from.ip', from.ip), checkIp('to.ip', to.ip)];
  const isIpv4 = source.length === 4;
  if (destination.length !== source.length) {
    throw invalidOption('to.ip', to.ip, `an IPv${isIpv4 ? 4 : 6} address, as from.ip is`);
  }
  const ttl = checkInteger('ttl', fields.ttl ?? 64, 0, 255);
  const payload = payloadOf(fields);
  const room = 0xffff - transport.length - (isIpv4 ? IPV4_HEADER : 0);
  if (payload.length > room) {
    throw new GvnicError(
      'invalid-option',
      `payload has ${payload.length} bytes, and this IP packet has room for ${room}. Split it.`,
    );
  }
  // Don't Fragment is set, because only an unfragmented packet may have a fixed id (RFC 6864).
  const fixed = isIpv4
    ? [...be16(etherType.ipv4), 0x45, 0, 0, 0, 0, 0, DONT_FRAGMENT, 0, ttl, protocol, 0, 0]
    : [...be16(etherType.ipv6), 0x60, 0, 0, 0, 0, 0, protocol, ttl];
  const frame = concat(
    [...macsAndTag(fields), ...fixed, ...source, ...destination, ...transport],
    payload,
  );
  fillLengthsAndChecksums(frame);
  return frame;
}

/** Builds the Ethernet header up to its EtherType: the MAC addresses and any VLAN tag. */
function macsAndTag({ from, to, vlan }: FrameFields<{ readonly mac?: string }>): number[] {
  const addresses = [...checkMac('to.mac', to.mac), ...checkMac('from.mac', from.mac)];
  if (vlan === undefined) return addresses;
  return [...addresses, ...be16(etherType.vlan), ...be16(checkInteger('vlan', vlan, 0, 0xfff))];
}

function headerWithPorts({ from, to }: UdpFields, length: number): Uint8Array {
  const header = new Uint8Array(length);
  header.set([...uint16('from.port', from.port), ...uint16('to.port', to.port)]);
  return header;
}

function concat(headers: readonly number[], payload: Uint8Array): Uint8Array {
  const frame = new Uint8Array(headers.length + payload.length);
  frame.set(headers);
  frame.set(payload, headers.length);
  return frame;
}

export function checkFields(
  builder: string,
  fields: FrameFields<unknown>,
  known: readonly string[],
): void {
  for (const end of ['from', 'to'] as const) {
    const value = (fields as typeof fields | undefined)?.[end];
    if (typeof value !== 'object' || value === null) {
      throw invalidOption(end, value, "an object of addresses, like { mac: '02:00:00:00:00:01' }");
    }
  }
  checkKeys(builder, fields, known);
}

function payloadOf({ payload = '' }: FrameFields<unknown>): Uint8Array {
  if (typeof payload === 'string') return utf8.encode(payload);
  if (isBytes(payload)) return payload;
  throw invalidOption('payload', typeof payload, 'a Uint8Array or a string');
}

function checkedIpv4(name: string, text: string): Uint8Array {
  const bytes = parseIpBytes(text);
  if (bytes?.length === 4) return bytes;
  throw invalidOption(name, text, "an IPv4 address, like '10.0.0.1'");
}

export function uint16(name: string, value: number): number[] {
  return be16(checkInteger(name, value, 0, 0xffff));
}

export function be16(value: number): number[] {
  return [value >> 8, value & 0xff];
}
