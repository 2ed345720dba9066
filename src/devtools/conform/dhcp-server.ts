// A DHCP server with one address to give (RFC 2131 and 2132). It keeps no state.
import { parseIpBytes } from '../../packet/addresses.js';
import { be16, buildUdp } from '../../packet/builders.js';
import { GATEWAY, GUEST, MAX_MTU, NETMASK } from './addresses.js';

export const DHCP_SERVER_PORT = 67;
const CLIENT_PORT = 68;

const field = { op: 0, flags: 10, ciaddr: 12, yiaddr: 16, sname: 44, cookie: 236, options: 240 };
const option = {
  pad: 0,
  mask: 1,
  router: 3,
  mtu: 26,
  requested: 50,
  leaseTime: 51,
  type: 53,
  server: 54,
  end: 255,
};
const messageType = { discover: 1, offer: 2, request: 3, ack: 5, nak: 6 };
const [BOOT_REQUEST, BOOT_REPLY] = [1, 2];
const BROADCAST_FLAG = 0x80;
const BROADCAST = { mac: 'ff:ff:ff:ff:ff:ff', ip: '255.255.255.255' };
const MAGIC_COOKIE = [0x63, 0x82, 0x53, 0x63];
const MESSAGE_LENGTH = 300;
/** 86,400 seconds, so that no guest renews its lease during a case. */
const ONE_DAY = [0, 1, 0x51, 0x80];

const bytesOf = (ip: string): number[] => [...parseIpBytes(ip)!];

/** Returns the frame that answers a client's message, or undefined if the message needs none. */
export function answerDhcp(request: Uint8Array): Uint8Array | undefined {
  const cookie = request.subarray(field.cookie, field.options);
  if (request[field.op] !== BOOT_REQUEST || cookie.join() !== MAGIC_COOKIE.join()) return undefined;
  const type = replyTypeOf(request);
  if (type === undefined) return undefined;
  const isRefusal = type === messageType.nak;

  const reply = new Uint8Array(MESSAGE_LENGTH);
  // The transaction id, the flags and the client's addresses go back as they came.
  reply.set(request.subarray(0, field.sname));
  reply[field.op] = BOOT_REPLY;
  if (!isRefusal) reply.set(bytesOf(GUEST.ip), field.yiaddr);
  const lease = [
    [option.leaseTime, 4, ...ONE_DAY],
    [option.mask, 4, ...bytesOf(NETMASK)],
    [option.router, 4, ...bytesOf(GATEWAY.ip)],
    [option.mtu, 2, ...be16(MAX_MTU)],
  ];
  const options = [
    [option.type, 1, type],
    [option.server, 4, ...bytesOf(GATEWAY.ip)],
    ...(isRefusal ? [] : lease),
  ];
  reply.set([...MAGIC_COOKIE, ...options.flat(), option.end], field.cookie);
  const to = isRefusal || request[field.flags]! & BROADCAST_FLAG ? BROADCAST : GUEST;
  return buildUdp({
    from: { ...GATEWAY, port: DHCP_SERVER_PORT },
    to: { ...to, port: CLIENT_PORT },
    payload: reply,
  });
}

function replyTypeOf(request: Uint8Array): number | undefined {
  const type = findOption(request, option.type)?.[0];
  if (type === messageType.discover) return messageType.offer;
  if (type !== messageType.request) return undefined;
  // A disk image may remember a lease from another network. A refusal makes it start again.
  const wanted =
    findOption(request, option.requested) ?? request.subarray(field.ciaddr, field.yiaddr);
  return wanted.join('.') === GUEST.ip ? messageType.ack : messageType.nak;
}

function findOption(message: Uint8Array, code: number): Uint8Array | undefined {
  for (let at = field.options; at + 1 < message.length && message[at] !== option.end;) {
    const end = message[at] === option.pad ? at + 1 : at + 2 + message[at + 1]!;
    if (message[at] === code) return message.subarray(at + 2, end);
    at = end;
  }
  return undefined;
}
