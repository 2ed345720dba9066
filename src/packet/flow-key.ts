import { checkChoice, checkKeys } from '../util/checks.js';
import { formatIp } from './addresses.js';
import { frameBytesOf, type FrameLike } from './headers.js';
import { ipProtocol, readUint16 } from './layers.js';
import { ABSENT, PacketFields } from './packet-fields.js';

/** The options of `flowKey`. */
export interface FlowKeyOptions {
  /** Whether a packet and its reply get the same key. Default: false. */
  readonly symmetric?: boolean | undefined;
}

const protocolNames = new Map<number, string>(
  Object.entries(ipProtocol).map(([name, number]) => [number, name]),
);
const packet = new PacketFields();
const quoted = new PacketFields();

/**
 * Returns a string that all packets of a flow share, or undefined if the frame has no IP packet. A
 * flow is a protocol, two addresses and two ports.
 *
 * In a ping, the identifier counts as the port of the host that sent the request. An ICMP error
 * gets the key of a reply to the packet that it quotes. A number in place of `options` is ignored,
 * so that `map(flowKey)` works.
 *
 * @example
 * flowKey(packet); // 'udp 10.0.0.2:4000 > 10.0.0.1:53'
 * flowKey(packet, { symmetric: true }); // 'udp 10.0.0.1:53 <> 10.0.0.2:4000'
 */
export function flowKey(frame: FrameLike, options?: FlowKeyOptions | number): string | undefined {
  // `map` passes an index in place of the options.
  const given = typeof options === 'number' ? {} : (options ?? {});
  checkKeys('flowKey', given, ['symmetric']);
  checkChoice('symmetric', given.symmetric ?? false, [true, false]);
  const bytes = frameBytesOf(frame);
  if (!packet.findInFrame(bytes, 0, bytes.length)) return undefined;
  const isError = quoted.findInQuote(bytes, packet);
  const fields = isError ? quoted : packet;
  const source = endpointOf(bytes, fields, fields.source, fields.sourcePort);
  const destination = endpointOf(bytes, fields, fields.destination, fields.destinationPort);
  const swaps = given.symmetric ? source > destination : isError;
  const words = [
    protocolNames.get(fields.protocol) ?? fields.protocol,
    swaps ? destination : source,
    given.symmetric ? '<>' : '>',
    swaps ? source : destination,
  ];
  // `join` makes one flat string, where a template would keep all its parts alive in a Map.
  return words.join(' ');
}

function endpointOf(
  bytes: Uint8Array,
  fields: PacketFields,
  address: number,
  port: number,
): string {
  const ip = formatIp(bytes, address, fields.addressLength);
  if (port === ABSENT) return ip;
  return `${fields.version === 6 ? `[${ip}]` : ip}:${readUint16(bytes, port)}`;
}
