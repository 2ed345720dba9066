import { filter, map, type MonoTypeOperatorFunction, type OperatorFunction } from 'rxjs';
import { isBytes } from '../util/bytes.js';
import { checkChoice, checkInteger, checkKeys, invalidOption } from '../util/checks.js';
import { compileFilter, isFilterSource, type FilterSource } from './filter/compile.js';
import { frameBytesOf, headersOf, type FrameHeaders, type FrameLike } from './headers.js';
import { parsePrefix, prefixHas, type Prefix } from './prefix.js';
import { arpField } from './views/link.js';

const protocols = [
  'ethernet',
  'vlan',
  'arp',
  'ip',
  'ipv4',
  'ipv6',
  'icmp',
  'udp',
  'tcp',
  'vxlan',
  'geneve',
  'gre',
] as const;

/** The name of a header, as `decode` and `filterPackets` take it, such as `udp`. */
export type Protocol = (typeof protocols)[number];

/** The headers that a packet is sure to have if it has the header `P`. */
export type ImpliedProtocols<P extends Protocol> =
  | P
  | 'ethernet'
  | (P extends 'ethernet' | 'vlan' | 'arp' ? never : 'ip')
  | (P extends 'vxlan' | 'geneve' ? 'udp' : never);

/** A packet with its `headers`, in which `P` and the layers beneath `P` are always defined. */
export type Decoded<T, P extends Protocol = never> = (T extends Uint8Array ? { data: T } : T) & {
  readonly headers: FrameHeaders &
    ([P] extends [never]
      ? unknown
      : { readonly [Name in ImpliedProtocols<P>]: NonNullable<FrameHeaders[Name]> });
};

/** The conditions for `filterPackets`. A packet must match every field that is given. */
export interface PacketFilter {
  /** A header that the packet must have. Default: any packet matches. */
  readonly protocol?: Protocol;
  /**
   * An address, or a prefix such as `10.0.0.0/8`. It matches the source or destination of an IP
   * packet, or the sender or target in ARP. Default: any address.
   */
  readonly host?: string;
  /**
   * The source or destination port in UDP or TCP, from 0 to 65,535. Default: any packet matches.
   */
  readonly port?: number;
  /** The VLAN id in the outer tag, from 0 to 4095. Default: any packet matches, tagged or not. */
  readonly vlan?: number;
}

/**
 * Returns an RxJS operator that adds `headers` to each packet. The packet keeps its other fields,
 * so it can still be sent or written. Given a protocol, the operator passes only the packets that
 * have that header. Throws `invalid-option` for an unknown protocol.
 *
 * @example
 * nic.packets$.pipe(decode('udp')).subscribe(({ headers }) => console.log(headers.udp.payload));
 */
export function decode<T extends FrameLike, P extends Protocol = never>(
  protocol?: P,
): OperatorFunction<T, Decoded<T, P>> {
  if (protocol !== undefined) checkChoice<Protocol>('protocol', protocol, protocols);
  const withHeaders = (frame: FrameLike): Decoded<T, P> => {
    const packet = isBytes(frame) ? { data: frame } : frame;
    return { ...packet, headers: headersOf(frame) } as unknown as Decoded<T, P>;
  };
  return (source) =>
    source.pipe(
      map(withHeaders),
      filter(({ headers }) => protocol === undefined || headers[protocol] !== undefined),
    );
}

/**
 * Returns an RxJS operator that passes the packets that match a filter, unchanged. The filter is an
 * object of header fields, an expression in tcpdump's language, or anything else that
 * `compileFilter` accepts. Throws `invalid-option` for a bad filter, and `unsupported` for an
 * expression if libpcap is missing.
 *
 * @example
 * nic.packets$.pipe(filterPackets('udp port 53')).subscribe(console.log);
 * await output.sendAll(input.packets$.pipe(filterPackets({ protocol: 'tcp', port: 443 })));
 */
export function filterPackets<T extends FrameLike>(
  wanted: PacketFilter | FilterSource,
): MonoTypeOperatorFunction<T> {
  if (isFilterSource(wanted)) return filter<T>(compileFilter(wanted).matches);
  checkKeys('filterPackets', wanted, ['protocol', 'host', 'port', 'vlan']);
  const { protocol, port, vlan } = wanted;
  if (protocol !== undefined) checkChoice('protocol', protocol, protocols);
  if (port !== undefined) checkInteger('port', port, 0, 0xffff);
  if (vlan !== undefined) checkInteger('vlan', vlan, 0, 0xfff);
  const host = wanted.host === undefined ? undefined : checkPrefix(wanted.host);
  return filter((frame) => {
    const headers = headersOf(frame);
    return (
      (protocol === undefined || headers[protocol] !== undefined) &&
      (vlan === undefined || headers.vlan?.id === vlan) &&
      (port === undefined || hasPort(headers, port)) &&
      (host === undefined || hasHost(frameBytesOf(frame), headers, host))
    );
  });
}

function checkPrefix(text: string): Prefix {
  const prefix = parsePrefix(text);
  if (prefix) return prefix;
  throw invalidOption('host', text, "an IP address or prefix, like '10.0.0.1' or 'fd00::/64'");
}

function hasPort(headers: FrameHeaders, port: number): boolean {
  const ports = headers.udp ?? headers.tcp;
  return ports?.sourcePort === port || ports?.destinationPort === port;
}

function hasHost(bytes: Uint8Array, { ip, arp }: FrameHeaders, host: Prefix): boolean {
  const has = (at: number, length: number): boolean => prefixHas(host, bytes, at, length);
  if (ip?.version === 4) return has(ip.offset + 12, 4) || has(ip.offset + 16, 4);
  if (ip) return has(ip.offset + 8, 16) || has(ip.offset + 24, 16);
  return (
    arp !== undefined &&
    (has(arp.offset + arpField.senderIp, 4) || has(arp.offset + arpField.targetIp, 4))
  );
}
