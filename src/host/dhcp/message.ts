// Encodes a DHCP client's messages, and decodes a server's replies (RFC 2131 and 2132).
import { readUint16, writeUint16 } from '../../packet/layers.js';
import {
  ANY_IP,
  isUnicast,
  maskOf,
  readMac,
  readUint32,
  writeMac,
  writeUint32,
} from '../address.js';
import type { RouteEntry } from '../config.js';
import type { Ack, Binding, LeaseParameters } from './lease.js';

export const SERVER_PORT = 67;
export const CLIENT_PORT = 68;

const field = {
  xid: 4,
  seconds: 8,
  flags: 10,
  ciaddr: 12,
  yiaddr: 16,
  chaddr: 28,
  sname: 44,
  file: 108,
  cookie: 236,
  options: 240,
} as const;
const option = {
  pad: 0,
  mask: 1,
  router: 3,
  dns: 6,
  mtu: 26,
  requested: 50,
  leaseTime: 51,
  overload: 52,
  type: 53,
  server: 54,
  parameterList: 55,
  maxLength: 57,
  renewalTime: 58,
  rebindingTime: 59,
  classlessRoutes: 121,
  end: 255,
} as const;
const REQUESTED_OPTIONS = [
  option.classlessRoutes,
  option.mask,
  option.router,
  option.dns,
  option.mtu,
  option.leaseTime,
  option.renewalTime,
  option.rebindingTime,
];
const messageType = { discover: 1, offer: 2, request: 3, ack: 5, nak: 6 } as const;
const BOOT_REQUEST = 1;
const BOOT_REPLY = 2;
const MAGIC_COOKIE = 0x6382_5363;
/** Messages are padded to BOOTP's size, because some relays drop anything shorter. */
const MESSAGE_LENGTH = 300;
const MIN_MTU = 68;
/** The minimum value of option 57 (maximum message size), and a server's limit without it. */
const DEFAULT_MAX_LENGTH = 576;

export interface ClientMessage {
  readonly type: 'discover' | 'request';
  readonly xid: number;
  /** The time since the client's first try. Relays and standby servers wait for it to grow. */
  readonly seconds?: number;
  /** The client's current address (`ciaddr`), when it asks to extend the lease. */
  readonly current?: number;
  /** The address that the client was offered, or had before the link went down (option 50). */
  readonly requested?: number;
  /** The server whose offer the client accepts (option 54). */
  readonly server?: number;
  /** The longest reply that the client can receive (option 57). */
  readonly maxLength?: number;
}

export type ServerMessage = { readonly xid: number } & (
  | ({ readonly type: 'offer' } & Binding)
  | ({ readonly type: 'ack' } & Ack)
  | { readonly type: 'nak'; readonly server?: number }
);

type Options = Map<number, Uint8Array>;

export function encodeClientMessage(
  mac: number,
  { type, xid, seconds = 0, current, requested, server, maxLength = 0 }: ClientMessage,
): Uint8Array {
  const message = new Uint8Array(MESSAGE_LENGTH);
  message.set([BOOT_REQUEST, 1, 6]);
  writeUint32(message, field.xid, xid);
  writeUint16(message, field.seconds, Math.min(seconds, 0xffff));
  // A client with no address sets the broadcast flag, as the network may filter unicast by IP.
  if (current === undefined) message[field.flags] = 0x80;
  writeUint32(message, field.ciaddr, current ?? ANY_IP);
  writeMac(message, field.chaddr, mac);
  writeUint32(message, field.cookie, MAGIC_COOKIE);
  const options = [
    [option.type, 1, messageType[type]],
    addressOption(option.requested, requested),
    addressOption(option.server, server),
    maxLength > DEFAULT_MAX_LENGTH ? [option.maxLength, 2, maxLength >> 8, maxLength & 0xff] : [],
    [option.parameterList, REQUESTED_OPTIONS.length, ...REQUESTED_OPTIONS, option.end],
  ];
  message.set(options.flat(), field.options);
  return message;
}

function addressOption(code: number, ip: number | undefined): number[] {
  if (ip === undefined) return [];
  return [code, 4, ip >>> 24, (ip >>> 16) & 0xff, (ip >>> 8) & 0xff, ip & 0xff];
}

/** Returns undefined for a message that is malformed, unusable, or meant for another client. */
export function decodeServerMessage(mac: number, message: Uint8Array): ServerMessage | undefined {
  if (message.length < field.options || message[0] !== BOOT_REPLY) return undefined;
  if (readMac(message, field.chaddr) !== mac || readUint32(message, field.cookie) !== MAGIC_COOKIE)
    return undefined;
  const options = readOptions(message);
  if (options === undefined) return undefined;
  const [server] = readUint32List(options.get(option.server));
  const xid = readUint32(message, field.xid);
  const ip = readUint32(message, field.yiaddr);
  const type = options.get(option.type)?.[0];
  if (type === messageType.nak) return { type: 'nak', xid, server };
  const parameters = readParameters(options);
  if (!isUnicast(ip) || parameters === undefined) return undefined;
  if (type === messageType.offer) return { type: 'offer', xid, server, ip, parameters };
  if (type !== messageType.ack) return undefined;
  const [renewSeconds] = readUint32List(options.get(option.renewalTime));
  const [rebindSeconds] = readUint32List(options.get(option.rebindingTime));
  return { type: 'ack', xid, server, ip, parameters, renewSeconds, rebindSeconds };
}

function readOptions(message: Uint8Array): Options | undefined {
  const options: Options = new Map();
  const read = (start: number, end: number): boolean => {
    for (let at = start; at < end && message[at] !== option.end;) {
      const code = message[at++]!;
      if (code === option.pad) continue;
      const next = at + 1 + (message[at] ?? 0);
      if (next > end) return false;
      // A repeated option continues the earlier one (RFC 3396). Long route lists use this.
      const earlier = options.get(code) ?? [];
      options.set(code, Uint8Array.of(...earlier, ...message.subarray(at + 1, next)));
      at = next;
    }
    return true;
  };
  if (!read(field.options, message.length)) return undefined;
  const overload = options.get(option.overload)?.[0] ?? 0;
  if (overload & 1 && !read(field.file, field.cookie)) return undefined;
  if (overload & 2 && !read(field.sname, field.file)) return undefined;
  return options;
}

function readUint32List(value: Uint8Array | undefined): number[] {
  if (value === undefined || value.length % 4 !== 0) return [];
  return Array.from({ length: value.length / 4 }, (_, index) => readUint32(value, index * 4));
}

/** Returns undefined for an invalid mask. If a one-value option is repeated, the first counts. */
function readParameters(options: Options): LeaseParameters | undefined {
  const [leaseSeconds] = readUint32List(options.get(option.leaseTime));
  const [mask = 0] = readUint32List(options.get(option.mask));
  const prefixLength = Math.clz32(~mask);
  if (maskOf(prefixLength) !== mask) return undefined;
  const mtuBytes = options.get(option.mtu) ?? new Uint8Array();
  const mtu = mtuBytes.length >= 2 && mtuBytes.length % 2 === 0 ? readUint16(mtuBytes, 0) : 0;
  const dns = readUint32List(options.get(option.dns));
  // Classless routes replace the router option (RFC 3442).
  const routes =
    readRoutes(options.get(option.classlessRoutes)) ?? readRouter(options.get(option.router));
  return {
    ...(leaseSeconds !== undefined && { leaseSeconds }),
    ...(prefixLength > 0 && { prefixLength }),
    ...(routes && { routes }),
    ...(mtu >= MIN_MTU && { mtu }),
    // Routers pad unused entries of the DNS server list with 0.0.0.0.
    ...(dns.length > 0 && { dns: [...new Set(dns)].filter((ip) => ip !== ANY_IP) }),
  };
}

function readRouter(value: Uint8Array | undefined): RouteEntry<number>[] | undefined {
  const routers = readUint32List(value);
  if (routers.length === 0) return undefined;
  const gateway = routers.find(isUnicast);
  return gateway ? [{ ip: 0, prefixLength: 0, gateway }] : [];
}

/** Reads option 121. A route is a prefix length, that many destination bits, and a gateway. */
function readRoutes(value: Uint8Array | undefined): RouteEntry<number>[] | undefined {
  if (!value?.length) return undefined;
  const routes: RouteEntry<number>[] = [];
  for (let at = 0; at < value.length;) {
    const prefixLength = value[at]!;
    const gatewayAt = at + 1 + Math.ceil(prefixLength / 8);
    if (prefixLength > 32 || gatewayAt + 4 > value.length) return undefined;
    const ip = (readUint32(value, at + 1) & maskOf(prefixLength)) >>> 0;
    routes.push({ ip, prefixLength, gateway: readUint32(value, gatewayAt) });
    at = gatewayAt + 4;
  }
  return routes;
}
