// Frames whose checksums cover their addresses in each of the ways that they can.
import { hex } from './captures.js';
import { internetSum, ipFrame } from './frames.js';

export interface Ends {
  readonly source: number[];
  readonly destination: number[];
}

const words = (...values: number[]) => values.flatMap((value) => [value >> 8, value & 0xff]);
const ethernet = (type: number) => [...hex('020000000001 020000000002'), ...words(type)];
const payload = Array.from({ length: 48 }, (_, at) => at * 5);
const elsewhere4 = [198, 51, 100, 9];
const elsewhere6 = [...hex('20010db8 ffff0000 00000000 00000009')];

function ipv4(ends: Ends, protocol: number, body: number[], fragment = 0, options: number[] = []) {
  const length = 20 + options.length;
  const fields = words(length + body.length, 7, fragment, 0x4000 + protocol, 0);
  const header = [0x40 + length / 4, 0, ...fields, ...ends.source, ...ends.destination, ...options];
  header.splice(10, 2, ...words(0xffff - internetSum(header)));
  return Uint8Array.from([...ethernet(0x0800), ...header, ...body]);
}

function ipv6({ source, destination }: Ends, next: number, body: number[]) {
  const header = [...words(0x6000, 0, body.length), next, 64, ...source, ...destination];
  return Uint8Array.from([...ethernet(0x86dd), ...header, ...body]);
}

/** A header and the payload, with the checksum at `at` made from scratch. */
function summed({ source, destination }: Ends, protocol: number, header: number[], at: number) {
  const body = [...header, ...payload];
  const pseudo = internetSum([...source, ...destination], protocol + body.length);
  body.splice(at, 2, ...words(0xffff - internetSum(body, pseudo)));
  return body;
}

const udp = (ends: Ends) => summed(ends, 17, words(4000, 4001, 8 + payload.length, 0), 6);
const tcp = (ends: Ends) => summed(ends, 6, words(4000, 4001, 0, 1, 0, 1, 0x5010, 99, 0, 0), 16);
const udpLite = (ends: Ends) => summed(ends, 136, words(4000, 4001, 0, 0), 6);
const dccp = (ends: Ends) => summed(ends, 33, words(4000, 4001, 0x0400, 0, 0x0500, 0, 0, 1), 6);
const authentication = (next: number) => [next, 4, ...words(0, 0, 1, 0, 1, 1, 2, 3, 4, 5, 6)];

function tagged(frame: Uint8Array, ...types: number[]) {
  const tags = types.flatMap((type) => words(type, 5));
  return Uint8Array.from([...frame.subarray(0, 12), ...tags, ...frame.subarray(12)]);
}

export function ipv4Frames(ends: Ends): Uint8Array[] {
  const more = 0x2000;
  const route = (pointer: number) => [1, 131, 7, pointer, ...elsewhere4];
  return [
    ipFrame(ends),
    ipFrame({ ...ends, protocol: 'tcp', vlan: 7 }),
    tagged(ipv4(ends, 17, udp(ends)), 0x9100, 0x88a8, 0x8100),
    ipv4(ends, 17, udp(ends).fill(0, 6, 8)),
    ipv4(ends, 136, udpLite(ends)),
    ipv4(ends, 33, dccp(ends)),
    ipv4(ends, 1, [8, 0, ...words(0xf7fd, 1, 1)]),
    ipv4(ends, 17, udp(ends).slice(0, 24), more),
    ipv4(ends, 17, udp(ends).slice(24), 3),
    // TCP's checksum is in the second of these.
    ipv4(ends, 6, tcp(ends).slice(0, 8), more),
    ipv4(ends, 6, tcp(ends).slice(8), 1),
    ipv4(ends, 17, udp({ ...ends, destination: elsewhere4 }), 0, route(4)),
    ipv4(ends, 17, udp(ends), 0, route(8)),
    ipv4(ends, 51, [...authentication(6), ...tcp(ends)]),
  ];
}

export function ipv6Frames(ends: Ends): Uint8Array[] {
  const fragment = (offset: number, more: number) => [17, 0, ...words(offset + more, 0, 7)];
  const route = (left: number) => [17, 2, 0, left, 0, 0, 0, 0, ...elsewhere6];
  const homeAddress = [17, 2, 1, 2, 0, 0, 201, 16, ...elsewhere6];
  return [
    ipFrame(ends),
    ipFrame({ ...ends, protocol: 'tcp', vlan: 7 }),
    ipv6(ends, 58, summed(ends, 58, words(0x8000, 0, 1, 1), 2)),
    ipv6(ends, 0, [6, 0, 1, 4, 0, 0, 0, 0, ...tcp(ends)]),
    ipv6(ends, 44, [...fragment(0, 1), ...udp(ends).slice(0, 24)]),
    ipv6(ends, 44, [...fragment(24, 0), ...udp(ends).slice(24)]),
    ipv6(ends, 43, [...route(1), ...udp({ ...ends, destination: elsewhere6 })]),
    ipv6(ends, 43, [...route(0), ...udp(ends)]),
    ipv6(ends, 60, [...homeAddress, ...udp({ ...ends, source: elsewhere6 })]),
    ipv6(ends, 51, [...authentication(17), ...udp(ends)]),
  ];
}

/** VRRP, OSPF and HIP, whose checksums cover the addresses in some versions and not in others. */
export function otherProtocols(ends: Ends): Uint8Array[] {
  const packet = ends.source.length === 4 ? ipv4 : ipv6;
  const alone = (header: number[], at: number) => {
    const body = [...header, ...payload];
    return body.toSpliced(at, 2, ...words(0xffff - internetSum(body)));
  };
  const vrrp = (version: number) => [version * 16 + 1, 9, 100, 1, 0, 100, 0, 0];
  const ospf = (version: number) => [version, 1, ...words(64, 1, 1, 0, 0, 0, 0)];
  const both = [
    packet(ends, 112, summed(ends, 112, vrrp(3), 6)),
    packet(ends, 89, summed(ends, 89, ospf(3), 12)),
    packet(ends, 89, [...ospf(3), ...payload]),
    packet(ends, 139, summed(ends, 139, [59, 6, 1, 0x21, 0, 0, 0, 0], 4)),
  ];
  if (packet === ipv6) return both;
  const plain = [
    [112, vrrp(3), 6],
    [112, vrrp(2), 6],
    [89, ospf(2), 12],
  ] as const;
  return [
    ...both,
    ...plain.map(([protocol, header, at]) => ipv4(ends, protocol, alone(header, at))),
  ];
}
