import { frameBytesOf, headersOf, type FrameHeaders, type FrameLike } from './headers.js';
import { ipProtocol, IPV6_NEXT_HEADER, readUint16 } from './layers.js';
import type { Ipv4View, Ipv6View } from './views/ip.js';
import type { ArpView } from './views/link.js';

/**
 * Describes a frame in one line, for people to read. The line holds only addresses, numbers and
 * fixed words, never text from the packet, so it is safe to print on a terminal.
 *
 * @example
 * summarize(packet); // '10.0.0.1:1000 > 10.0.0.2:53 UDP, 32 bytes'
 */
export function summarize(frame: FrameLike): string {
  const headers = headersOf(frame);
  const { ethernet, vlan, innerVlan, arp, ip } = headers;
  if (!ethernet) return `Too short for Ethernet, ${frameBytesOf(frame).length} bytes`;
  const tags = [vlan, innerVlan].map((tag) => (tag ? `VLAN ${tag.id} ` : '')).join('');
  if (arp) return tags + describeArp(arp);
  if (ip) return tags + describeIp(ip, headers) + (ip.isTruncated ? ' (truncated)' : '');
  const { source, destination, etherType, payload } = ethernet;
  const type = etherType.toString(16).padStart(4, '0');
  return `${tags}${source} > ${destination} type 0x${type}, ${payload.length} bytes`;
}

function describeArp({ operation, senderIp, senderMac, targetIp }: ArpView): string {
  if (operation === 'request') return `ARP who has ${targetIp}? Tell ${senderIp}`;
  if (operation === 'reply') return `ARP ${senderIp} is at ${senderMac}`;
  return `ARP of an unknown kind from ${senderIp}`;
}

function describeIp(ip: Ipv4View | Ipv6View, headers: FrameHeaders): string {
  // A first fragment has transport views too, but must not be described as a whole packet.
  const { udp, tcp, icmp }: Partial<FrameHeaders> = ip.isFragment ? {} : headers;
  const ports = udp ?? tcp ?? portsOfTruncatedHeader(ip, headers);
  const end = (address: string, port: number | undefined): string => {
    if (port === undefined) return address;
    return ip.version === 6 ? `[${address}]:${port}` : `${address}:${port}`;
  };
  const path = `${end(ip.source, ports?.sourcePort)} > ${end(ip.destination, ports?.destinationPort)}`;
  const line = (what: string, { payload }: { payload: Uint8Array }): string =>
    `${path} ${what}, ${payload.length} bytes`;

  if (udp) return line('UDP', udp);
  if (tcp) {
    const flags = tcp.flags.join(',').toUpperCase();
    const ack = tcp.has('ack') ? ` ack ${tcp.acknowledgment}` : '';
    return line(`TCP [${flags}] seq ${tcp.sequence}${ack} win ${tcp.window}`, tcp);
  }
  if (icmp) {
    const name = ip.version === 6 ? 'ICMPv6' : 'ICMP';
    const { echo } = icmp;
    if (echo) return line(`${name} echo ${echo.kind} id ${echo.id} seq ${echo.sequence}`, echo);
    return line(`${name} type ${icmp.type} code ${icmp.code}`, icmp);
  }
  if (ports) return `${path} ${ip.protocol === ipProtocol.tcp ? 'TCP' : 'UDP'}`;
  const protocol = ip.protocol < 0 ? 'an unknown protocol' : `protocol ${ip.protocol}`;
  return line(ip.isFragment ? `fragment of ${protocol}` : protocol, ip);
}

/** Reads the ports of a truncated header. A snap length of 64 ends inside most TCP headers. */
function portsOfTruncatedHeader(
  ip: Ipv4View | Ipv6View,
  { ethernet }: FrameHeaders,
): { sourcePort: number; destinationPort: number } | undefined {
  const { payload } = ip;
  const first = ip.version === 6 ? ethernet!.payload[IPV6_NEXT_HEADER] : ip.protocol;
  const hasPorts = first === ipProtocol.tcp || first === ipProtocol.udp;
  if (!hasPorts || !ip.isTruncated || ip.isFragment || payload.length < 4) return undefined;
  return { sourcePort: readUint16(payload, 0), destinationPort: readUint16(payload, 2) };
}
