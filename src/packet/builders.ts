// Frames from addresses in text. Every field is checked, and lengths and checksums are filled in.
import { isBytes, viewOf } from '../util/bytes.js';
import { checkChoice, checkInteger, checkKeys, invalidOption } from '../util/checks.js';
import { GvnicError } from '../util/errors.js';
import { checkIp, parseIp } from './addresses.js';
import { etherType, parseMac } from './ethernet.js';
import { ipProtocol, IPV4_HEADER, TCP_HEADER, UDP_HEADER } from './layers.js';
import { finishFrame, TCP_FLAGS, TCP_SEQUENCE, tcpFlag } from './segment.js';
import { ARP_ETHERNET, arpOperation, MAC_LENGTH } from './views/link.js';
import { echoType, tcpFlagNames, type TcpFlag } from './views/transport.js';

/** One end of an IP packet. `ip` is IPv4 or IPv6. */
export interface Endpoint {
  readonly mac: string;
  readonly ip: string;
}

export interface FrameFields<End> {
  readonly from: End;
  readonly to: End;
  /** Adds an 802.1Q tag with this id. */
  readonly vlan?: number;
  /** Text is sent as UTF-8. Default: none. */
  readonly payload?: Uint8Array | string;
}

export interface IpFields<End> extends FrameFields<End> {
  /** Default: 64. */
  readonly ttl?: number;
}

/** What `buildEthernet` takes. */
export interface EthernetFields extends FrameFields<{ readonly mac: string }> {
  readonly etherType: number;
}

/** What `buildArp` takes. */
export interface ArpFields {
  readonly operation: 'request' | 'reply';
  readonly from: Endpoint;
  /** A request without a `mac` is broadcast. */
  readonly to: { readonly ip: string; readonly mac?: string };
  readonly vlan?: number;
}

/** What `buildEcho` takes. */
export interface EchoFields extends IpFields<Endpoint> {
  /** Default: `request`. */
  readonly kind?: 'request' | 'reply';
  /** Default: 0. */
  readonly id?: number;
  /** Default: 0. */
  readonly sequence?: number;
}

/** What `buildUdp` takes. */
export type UdpFields = IpFields<Endpoint & { readonly port: number }>;

/** What `buildTcp` takes. */
export interface TcpFields extends UdpFields {
  /** Default: `['ack']`. */
  readonly flags?: readonly TcpFlag[];
  /** Default: 0. */
  readonly sequence?: number;
  /** Default: 0. */
  readonly acknowledgment?: number;
  /** Default: 65535. */
  readonly window?: number;
}

const BROADCAST = 'ff:ff:ff:ff:ff:ff';
const DONT_FRAGMENT = 0x40;
const IP_KEYS = ['from', 'to', 'vlan', 'payload', 'ttl'];
const utf8 = new TextEncoder();

/** An Ethernet frame of any type. It is not padded. */
export function buildEthernet(fields: EthernetFields): Uint8Array {
  checkFields('buildEthernet', fields, ['from', 'to', 'vlan', 'payload', 'etherType']);
  return join([...link(fields), ...uint16('etherType', fields.etherType)], payloadOf(fields));
}

/** An ARP request or reply. */
export function buildArp(fields: ArpFields): Uint8Array {
  checkFields('buildArp', fields, ['operation', 'from', 'to', 'vlan']);
  const { from, to, vlan } = fields;
  const operation = checkChoice('operation', fields.operation, ['request', 'reply'] as const);
  const isRequest = operation === 'request';
  const destination = to.mac ?? (isRequest ? BROADCAST : undefined);
  return Uint8Array.from([
    ...link({ from, to: { mac: destination }, vlan }),
    ...pair(etherType.arp),
    ...pair(ARP_ETHERNET),
    ...pair(etherType.ipv4),
    MAC_LENGTH,
    4,
    ...pair(arpOperation[operation]),
    ...mac('from.mac', from.mac),
    ...ipv4('from.ip', from.ip),
    ...(isRequest ? new Uint8Array(MAC_LENGTH) : mac('to.mac', to.mac)),
    ...ipv4('to.ip', to.ip),
  ]);
}

/** A ping or its answer, in ICMP or ICMPv6 as the addresses need. */
export function buildEcho(fields: EchoFields): Uint8Array {
  checkFields('buildEcho', fields, [...IP_KEYS, 'kind', 'id', 'sequence']);
  const { kind = 'request', id = 0, sequence = 0 } = fields;
  checkChoice('kind', kind, ['request', 'reply']);
  const version = checkIp('from.ip', fields.from.ip).length === 4 ? 4 : 6;
  const type = echoType[version][kind];
  const header = [type, 0, 0, 0, ...uint16('id', id), ...uint16('sequence', sequence)];
  return ipFrame(fields, version === 4 ? ipProtocol.icmp : ipProtocol.icmpv6, header);
}

/**
 * A UDP datagram.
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

/** A TCP segment without options. */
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

function ipFrame(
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
  // An id of 0 is allowed only in a packet that is never fragmented (RFC 6864).
  const fixed = isIpv4
    ? [...pair(etherType.ipv4), 0x45, 0, 0, 0, 0, 0, DONT_FRAGMENT, 0, ttl, protocol, 0, 0]
    : [...pair(etherType.ipv6), 0x60, 0, 0, 0, 0, 0, protocol, ttl];
  const frame = join([...link(fields), ...fixed, ...source, ...destination, ...transport], payload);
  finishFrame(frame);
  return frame;
}

/** The Ethernet header, up to its type. */
function link({ from, to, vlan }: FrameFields<{ readonly mac?: string }>): number[] {
  const addresses = [...mac('to.mac', to.mac), ...mac('from.mac', from.mac)];
  if (vlan === undefined) return addresses;
  return [...addresses, ...pair(etherType.vlan), ...pair(checkInteger('vlan', vlan, 0, 0xfff))];
}

function headerWithPorts({ from, to }: UdpFields, length: number): Uint8Array {
  const header = new Uint8Array(length);
  header.set([...uint16('from.port', from.port), ...uint16('to.port', to.port)]);
  return header;
}

function join(headers: readonly number[], payload: Uint8Array): Uint8Array {
  const frame = new Uint8Array(headers.length + payload.length);
  frame.set(headers);
  frame.set(payload, headers.length);
  return frame;
}

function checkFields(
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

function mac(name: string, text: string | undefined): Uint8Array {
  const bytes = typeof text === 'string' ? parseMac(text) : undefined;
  if (bytes) return bytes;
  throw invalidOption(name, text, "a MAC address, like '02:00:00:00:00:01'");
}

function ipv4(name: string, text: string): Uint8Array {
  const bytes = parseIp(text);
  if (bytes?.length === 4) return bytes;
  throw invalidOption(name, text, "an IPv4 address, like '10.0.0.1'");
}

function uint16(name: string, value: number): number[] {
  return pair(checkInteger(name, value, 0, 0xffff));
}

function pair(value: number): number[] {
  return [value >> 8, value & 0xff];
}
