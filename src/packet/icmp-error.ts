import { checkChoice, checkInteger, checkKeys } from '../util/checks.js';
import { checkIp, formatIp } from './addresses.js';
import { be16, ipFrame, type Endpoint } from './builders.js';
import { ETHER_TYPE_OFFSET, formatMac, MAC_LENGTH, writeGroupMac } from './ethernet.js';
import { frameBytesOf, type FrameLike } from './headers.js';
import { ICMP_MESSAGE_HEADER, icmpErrors, icmpProtocolOf, isErrorType } from './icmp.js';
import { IPV4_HEADER, IPV6_HEADER } from './layers.js';
import { PacketFields } from './packet-fields.js';
import { copyWithGap } from './vlan.js';

/** The kinds of error that `buildIcmpError` builds. `too-big` is IPv4's "fragmentation needed". */
export type IcmpErrorKind =
  | 'network-unreachable'
  | 'host-unreachable'
  | 'port-unreachable'
  | 'prohibited'
  | 'too-big'
  | 'time-exceeded'
  | 'reassembly-timeout';

/** The argument of `buildIcmpError`. */
export interface IcmpErrorFields {
  /** The error to report. */
  readonly kind: IcmpErrorKind;
  /** The frame that caused the error, as it arrived. The error goes back to its sender. */
  readonly about: FrameLike;
  /**
   * The addresses of the host or router that reports the error. Default: the destination addresses
   * of `about`.
   */
  readonly from?: Partial<Endpoint>;
  /**
   * The MTU that the packet exceeded, from 68 to 65,535 bytes. Only `too-big` uses and needs it.
   */
  readonly mtu?: number;
  /** The time to live, or hop limit, from 0 to 255. Default: 64. */
  readonly ttl?: number;
}

/** The most bytes of quote that keep an error within the least MTU (RFC 1812, RFC 4443). */
const MAX_QUOTE = {
  4: 576 - IPV4_HEADER - ICMP_MESSAGE_HEADER,
  6: 1280 - IPV6_HEADER - ICMP_MESSAGE_HEADER,
} as const;
const ICMPV6_REDIRECT = 137;
const IPV4_LOOPBACK = 127;
const IPV4_FIRST_GROUP = 224;
const kinds = Object.keys(icmpErrors) as IcmpErrorKind[];
const packet = new PacketFields();
const scratchMac = new Uint8Array(MAC_LENGTH);

/**
 * Builds a frame that holds an ICMP or ICMPv6 error about the frame `about`. Throws
 * `invalid-option` for a bad field.
 *
 * Returns undefined if no error may be sent. That is so if `about` has no IP packet, is itself an
 * ICMP error, is a fragment other than the first, is a broadcast or multicast, has a source address
 * that names no single host, or has a different IP version from `from.ip`. As an exception,
 * `too-big` answers IPv6 multicast if `from` has both addresses.
 *
 * @example
 * const error = buildIcmpError({ kind: 'time-exceeded', about: packet, from: { ip: '10.0.0.1' } });
 * if (error) await nic.send(error);
 */
export function buildIcmpError(fields: IcmpErrorFields): Uint8Array | undefined {
  checkKeys('buildIcmpError', fields, ['kind', 'about', 'from', 'mtu', 'ttl']);
  const { about, from = {}, ttl } = fields;
  checkKeys("buildIcmpError's from", from, ['mac', 'ip']);
  const kind = checkChoice('kind', fields.kind, kinds);
  const mtu = kind === 'too-big' ? checkInteger('mtu', fields.mtu!, 68, 0xffff) : 0;
  const ownLength = from.ip === undefined ? undefined : checkIp('from.ip', from.ip).length;
  const bytes = frameBytesOf(about);
  if (!packet.findInFrame(bytes, 0, bytes.length)) return undefined;
  const { version, start, end, source, destination, addressLength } = packet;
  if ((ownLength ?? addressLength) !== addressLength || !mayBeAnswered(bytes)) return undefined;
  // Path MTU discovery needs `too-big` for IPv6 multicast too, from an address of our own.
  const answersGroups = kind === 'too-big' && version === 6 && from.ip && from.mac;
  const isToGroup =
    bytes[0]! & 1 || writeGroupMac(scratchMac, 0, bytes, destination, addressLength);
  if (isToGroup && !answersGroups) return undefined;

  const ends = {
    from: {
      mac: from.mac ?? formatMac(bytes.subarray(0, MAC_LENGTH)),
      ip: from.ip ?? formatIp(bytes, destination, addressLength),
    },
    to: {
      mac: formatMac(bytes.subarray(MAC_LENGTH, 2 * MAC_LENGTH)),
      ip: formatIp(bytes, source, addressLength),
    },
  };
  const payload = bytes.subarray(start, Math.min(end, start + MAX_QUOTE[version]));
  const header = [...icmpErrors[kind][version], 0, 0, 0, 0, ...be16(mtu)];
  const error = ipFrame({ ...ends, ttl, payload }, icmpProtocolOf(version), header);
  return withTagsOf(bytes, start, error);
}

/** Applies the rules that keep errors from causing storms (RFC 1122, 3.2.2; RFC 4443, 2.4). */
function mayBeAnswered(bytes: Uint8Array): boolean {
  const { version, source, addressLength, protocol, transport, end } = packet;
  const first = bytes[source]!;
  const isFromOneHost =
    version === 4
      ? first !== 0 && first !== IPV4_LOOPBACK && first < IPV4_FIRST_GROUP
      : first !== 0xff && !['::', '::1'].includes(formatIp(bytes, source, addressLength));
  const mayBeError =
    protocol === icmpProtocolOf(version) &&
    (transport >= end ||
      isErrorType(version, bytes[transport]!) ||
      (version === 6 && bytes[transport] === ICMPV6_REDIRECT));
  return isFromOneHost && !(bytes[MAC_LENGTH]! & 1) && packet.fragmentOffset === 0 && !mayBeError;
}

/** Gives an untagged reply the VLAN tags of the request, whose IP header is at `ip`. */
function withTagsOf(request: Uint8Array, ip: number, reply: Uint8Array): Uint8Array {
  const tags = request.subarray(ETHER_TYPE_OFFSET, ip - 2);
  if (tags.length === 0) return reply;
  const tagged = copyWithGap(reply, tags.length);
  tagged.set(tags, ETHER_TYPE_OFFSET);
  return tagged;
}
