// DHCP messages (RFC 2131 and 2132), as a client writes and reads them.
import { readUint16 } from '../../packet/layers.js';
import {
  ANY_IP,
  isUnicast,
  maskOf,
  readMac,
  readUint32,
  writeMac,
  writeUint32,
} from '../address.js';
import type { Assignment, RouteEntry } from '../config.js';

export const SERVER_PORT = 67;
export const CLIENT_PORT = 68;

const field = {
  xid: 4,
  flags: 10,
  client: 12,
  yours: 16,
  mac: 28,
  name: 44,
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
  wanted: 55,
  renewalTime: 58,
  rebindingTime: 59,
  classlessRoutes: 121,
  end: 255,
} as const;
const WANTED = [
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
const COOKIE = 0x6382_5363;
/** BOOTP's size. Some relays drop anything shorter. */
const MESSAGE_LENGTH = 300;
const MIN_MTU = 68;
/** A timer reaches 24.8 days. A longer lease, or an endless one, is renewed as if it were this long. */
const MAX_LEASE_SECONDS = 24 * 86_400;

export interface ClientMessage {
  readonly type: 'discover' | 'request';
  readonly xid: number;
  /** The address that the client has, when it asks to keep it. */
  readonly current?: number;
  /** The offer that it takes. */
  readonly offer?: Offer;
}

export interface Offer {
  readonly ip: number;
  readonly server: number;
}

export interface Lease extends Assignment {
  readonly server: number;
  /** From when it was asked for. */
  readonly renewMs: number;
  readonly rebindMs: number;
  readonly expireMs: number;
}

export type ServerMessage = { readonly xid: number; readonly server: number } & (
  | { readonly type: 'offer'; readonly ip: number }
  | { readonly type: 'ack'; readonly lease: Lease }
  | { readonly type: 'nak' }
);

type Options = Map<number, Uint8Array>;

export function encodeClientMessage(
  mac: number,
  { type, xid, current, offer }: ClientMessage,
): Uint8Array {
  const message = new Uint8Array(MESSAGE_LENGTH);
  message.set([BOOT_REQUEST, 1, 6]);
  writeUint32(message, field.xid, xid);
  // Without an address, ask for a broadcast answer: a network may filter by address.
  if (current === undefined) message[field.flags] = 0x80;
  writeUint32(message, field.client, current ?? ANY_IP);
  writeMac(message, field.mac, mac);
  writeUint32(message, field.cookie, COOKIE);
  const options = [
    [option.type, 1, messageType[type]],
    offer
      ? [
          ...addressOption(option.requested, offer.ip),
          ...addressOption(option.server, offer.server),
        ]
      : [],
    [option.wanted, WANTED.length, ...WANTED, option.end],
  ];
  message.set(options.flat(), field.options);
  return message;
}

function addressOption(code: number, ip: number): number[] {
  return [code, 4, ip >>> 24, (ip >>> 16) & 0xff, (ip >>> 8) & 0xff, ip & 0xff];
}

/** Nothing, for a message that is mangled, unusable, or for another client. */
export function decodeServerMessage(mac: number, message: Uint8Array): ServerMessage | undefined {
  if (message.length < field.options || message[0] !== BOOT_REPLY) return undefined;
  if (readMac(message, field.mac) !== mac || readUint32(message, field.cookie) !== COOKIE)
    return undefined;
  const options = readOptions(message);
  const [server] = numbers(options?.get(option.server));
  if (options === undefined || server === undefined) return undefined;
  const xid = readUint32(message, field.xid);
  const ip = readUint32(message, field.yours);
  const type = options.get(option.type)?.[0];
  if (type === messageType.nak) return { type: 'nak', xid, server };
  if (!isUnicast(ip)) return undefined;
  if (type === messageType.offer) return { type: 'offer', xid, server, ip };
  const lease = type === messageType.ack ? readLease(ip, server, options) : undefined;
  return lease && { type: 'ack', xid, server, lease };
}

function readOptions(message: Uint8Array): Options | undefined {
  const options: Options = new Map();
  const read = (start: number, end: number): boolean => {
    for (let at = start; at < end && message[at] !== option.end;) {
      const code = message[at++]!;
      if (code === option.pad) continue;
      const next = at + 1 + (message[at] ?? 0);
      if (next > end) return false;
      // An option that comes again continues the first (RFC 3396), as long route lists do.
      options.set(
        code,
        Uint8Array.of(...(options.get(code) ?? []), ...message.subarray(at + 1, next)),
      );
      at = next;
    }
    return true;
  };
  if (!read(field.options, message.length)) return undefined;
  const overload = options.get(option.overload)?.[0] ?? 0;
  if (overload & 1 && !read(field.file, field.cookie)) return undefined;
  if (overload & 2 && !read(field.name, field.file)) return undefined;
  return options;
}

function numbers(value: Uint8Array | undefined): number[] {
  if (value === undefined || value.length % 4 !== 0) return [];
  return Array.from({ length: value.length / 4 }, (_, index) => readUint32(value, index * 4));
}

function readLease(ip: number, server: number, options: Options): Lease | undefined {
  const number = (code: number): number | undefined => numbers(options.get(code))[0];
  const seconds = Math.min(number(option.leaseTime) ?? 0, MAX_LEASE_SECONDS);
  // With no mask, only the routes say what is on the link.
  const mask = number(option.mask) ?? maskOf(32);
  const prefixLength = Math.clz32(~mask);
  if (seconds === 0 || maskOf(prefixLength) !== mask) return undefined;
  const before = (limit: number, code: number): number | undefined => {
    const time = number(code);
    return time && time < limit ? time : undefined;
  };
  const rebind = before(seconds, option.rebindingTime) ?? seconds * 0.875;
  const renew = before(rebind, option.renewalTime) ?? Math.min(seconds / 2, rebind);
  const mtuBytes = options.get(option.mtu);
  const mtu = mtuBytes?.length === 2 ? readUint16(mtuBytes, 0) : 0;
  const router = numbers(options.get(option.router)).find(isUnicast);
  return {
    ip,
    prefixLength,
    server,
    // Classless routes replace the router option (RFC 3442).
    routes:
      readRoutes(options.get(option.classlessRoutes)) ??
      (router ? [{ ip: 0, prefixLength: 0, gateway: router }] : []),
    mtu: mtu >= MIN_MTU ? mtu : undefined,
    dns: numbers(options.get(option.dns)),
    renewMs: renew * 1000,
    rebindMs: rebind * 1000,
    expireMs: seconds * 1000,
  };
}

/** Each route is a prefix length, the bytes of the destination that it covers, and a gateway. */
function readRoutes(value: Uint8Array | undefined): RouteEntry[] | undefined {
  if (!value?.length) return undefined;
  const routes: RouteEntry[] = [];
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
