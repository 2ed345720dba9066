// Predicts what RSS will do with a packet, so that a program can choose a port for its replies.
import { isBytes } from '../util/bytes.js';
import { checkInteger } from '../util/checks.js';
import { GvnicError } from '../util/errors.js';
import { checkIp } from './addresses.js';
import { frameBytesOf, type FrameLike } from './headers.js';
import { ipProtocol, Layers } from './layers.js';

/**
 * The fields of a TCP or UDP packet that RSS hashes. Other IP packets are hashed by their
 * addresses.
 */
export type RssFields = 'addresses-and-ports' | 'addresses';

/** A NIC's RSS settings. Pass `nic.info`, or a worker's `info`. */
export interface RssSettings {
  /** The Toeplitz key. */
  readonly rssKey: Uint8Array;
  /** The fields of TCP and UDP packets that are hashed. Default: `addresses-and-ports`. */
  readonly rssFields?: RssFields | undefined;
  /** The indirection table. The hash, modulo the table's length, selects an RX queue's number. */
  readonly rssTable: readonly number[];
}

/**
 * The two ends of a packet that a NIC would receive. For TCP or UDP, give both ports, from 0 to
 * 65,535. For other protocols, give neither.
 */
export interface RssFlow {
  /** The packet's source: the remote host. */
  readonly from: { readonly ip: string; readonly port?: number | undefined };
  /** The packet's destination: the NIC's side. */
  readonly to: { readonly ip: string; readonly port?: number | undefined };
}

const layers = new Layers();

/**
 * Returns the Toeplitz hash that a NIC's RSS gives a received frame or flow. Pass `nic.info` as
 * `settings`. The hash of a frame with no IP packet is 0.
 *
 * Throws `invalid-option` for a bad flow, and `unsupported` if the device has refused the driver's
 * RSS settings.
 */
export function rssHash(
  packet: FrameLike | RssFlow,
  settings: Omit<RssSettings, 'rssTable'>,
): number {
  const { rssKey: key, rssFields } = Object(settings) as typeof settings;
  if (!isBytes(key))
    throw new GvnicError('invalid-option', "The second argument must be a NIC's info.");
  if (key.length === 0)
    throw new GvnicError(
      'unsupported',
      "This device has refused the driver's RSS settings, so its hash is not known.",
    );
  const withPorts = rssFields !== 'addresses';
  const input =
    'from' in Object(packet)
      ? inputOfFlow(packet as RssFlow, withPorts)
      : inputOfFrame(frameBytesOf(packet as FrameLike), withPorts);
  let hash = 0;
  let window = (key[0]! << 24) | (key[1]! << 16) | (key[2]! << 8) | key[3]!;
  for (const [at, byte] of input.entries()) {
    for (let bit = 7; bit >= 0; bit--) {
      if ((byte >> bit) & 1) hash ^= window;
      window = (window << 1) | (((key[at + 4] ?? 0) >> bit) & 1);
    }
  }
  return hash >>> 0;
}

/**
 * Returns the number of the RX queue that RSS puts a frame or flow on. Pass `nic.info` as
 * `settings`. Flow rules, which override RSS, are not considered. Throws the errors of `rssHash`.
 *
 * @example
 * const queue = rssQueue({ from: server, to: { ip, port } }, info);
 * const comesBackHere = rx.some(({ index }) => index === queue);
 */
export function rssQueue(packet: FrameLike | RssFlow, settings: RssSettings): number {
  const hash = rssHash(packet, settings);
  return settings.rssTable[hash % settings.rssTable.length]!;
}

function inputOfFlow({ from, to }: RssFlow, withPorts: boolean): number[] {
  const [source, destination] = [checkIp('from.ip', from?.ip), checkIp('to.ip', to?.ip)];
  if (source.length !== destination.length)
    throw new GvnicError('invalid-option', 'from.ip and to.ip must both be IPv4, or both IPv6.');
  if (!withPorts || (from.port ?? to.port) === undefined) return [...source, ...destination];
  const sourcePort = checkInteger('from.port', from.port!, 0, 0xffff);
  const destinationPort = checkInteger('to.port', to.port!, 0, 0xffff);
  return [
    ...source,
    ...destination,
    sourcePort >> 8,
    sourcePort & 0xff,
    destinationPort >> 8,
    destinationPort & 0xff,
  ];
}

function inputOfFrame(frame: Uint8Array, withPorts: boolean): number[] {
  const { ipVersion, addresses, addressLength, l4 } = layers.parse(frame, 0, frame.length);
  if (ipVersion === 0) return [];
  const hasPorts = withPorts && (layers.carries(ipProtocol.tcp) || layers.carries(ipProtocol.udp));
  return [
    ...frame.subarray(addresses, addresses + 2 * addressLength),
    ...(hasPorts ? frame.subarray(l4, l4 + 4) : []),
  ];
}
