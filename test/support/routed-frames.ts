// Fragments, routed packets and stacked tags, built without the product's own code.
import { fromHex, internetSum, ipFrame } from './frames.js';

const join = (...parts) => Uint8Array.from(parts.flatMap((part) => [...part]));
export const v6 = (last) => [...fromHex('fd00'.padEnd(30, '0')), last];

export const withTags = (frame, ...types) =>
  join(
    frame.subarray(0, 12),
    ...types.map((type, index) => [type >> 8, type & 0xff, 0, 100 + index]),
    frame.subarray(12),
  );

/** A right packet from ::1 to ::2, with extension headers, each `[type, ...bytes after its length]`. */
function ipv6(protocol, headers, { from = 1, to = 2 } = {}) {
  const plain = ipFrame({ protocol, source: v6(1), destination: v6(2) });
  const types = [...headers.map(([type]) => type), plain[20]];
  const chain = headers.map(([, ...rest], at) => [types[at + 1], (rest.length - 6) / 8, ...rest]);
  const frame = join(plain.subarray(0, 22), v6(from), v6(to), ...chain, plain.subarray(54));
  frame.set([0, frame.length - 54, types[0]], 18);
  return frame;
}

/** A right packet from .1 to .2. */
function ipv4(protocol, { options = [], fragment = 0, to = 2 }) {
  const plain = ipFrame({ protocol });
  const frame = join(plain.subarray(0, 33), [to], options, plain.subarray(34));
  frame.set([0x45 + options.length / 4, 0, 0, frame.length - 14], 14);
  frame.set([fragment >> 8, fragment & 0xff, 64, plain[23], 0, 0], 20);
  const checksum = 0xffff - internetSum(frame.subarray(14, 34 + options.length));
  frame.set([checksum >> 8, checksum & 0xff], 24);
  return frame;
}

const route = (type, left, ...hops) => [
  43,
  type,
  left,
  type === 4 ? hops.length - 1 : 0,
  0,
  0,
  0,
  ...hops.flatMap(v6),
];
const fragment = (offset, more) => [44, 0, offset * 8 + more, 0, 0, 0, 7];
const options = [60, 1, 4, 0, 0, 0, 0];
const hopByHop = [0, 1, 4, 0, 0, 0, 0];
const home = [60, 1, 2, 0, 0, 201, 16, ...v6(1)];
const sourceRoute = (type, pointer, last) => [1, type, 11, pointer, 10, 0, 0, 8, 10, 0, 0, last];

/** Each has a name, a frame, and whether its checksum is right, or nothing if it has no ports. */
export const routedFrames = (protocol): [string, Uint8Array, boolean | undefined][] => [
  ['routing type 0', ipv6(protocol, [route(0, 2, 8, 2)], { to: 9 }), true],
  ['routing type 0, at its end', ipv6(protocol, [route(0, 0, 8, 9)]), true],
  ['routing type 0, summed for a hop', ipv6(protocol, [route(0, 1, 9)]), false],
  ['routing type 2', ipv6(protocol, [route(2, 1, 2)], { to: 9 }), true],
  ['routing type 2, at its end', ipv6(protocol, [route(2, 0, 9)]), true],
  [
    'routing type 3',
    ipv6(protocol, [[43, 3, 2, 0xff, 0x60, 0, 0, 8, 2, 0, 0, 0, 0, 0, 0]], { to: 9 }),
    true,
  ],
  ['routing type 4', ipv6(protocol, [route(4, 1, 2, 9)], { to: 9 }), true],
  ['routing type 4, at its end', ipv6(protocol, [route(4, 0, 7, 9)]), true],
  [
    'routing type 4, among options',
    ipv6(protocol, [hopByHop, route(4, 1, 2, 9), options], { to: 9 }),
    true,
  ],
  ['an unknown routing type', ipv6(protocol, [route(99, 1, 9)]), true],
  ['a home address', ipv6(protocol, [home], { from: 9 }), true],
  ['a loose source route', ipv4(protocol, { options: sourceRoute(131, 4, 2), to: 9 }), true],
  ['a strict source route', ipv4(protocol, { options: sourceRoute(137, 8, 2), to: 9 }), true],
  ['a source route, at its end', ipv4(protocol, { options: sourceRoute(131, 12, 9) }), true],
  ['a first IPv4 fragment', ipv4(protocol, { fragment: 0x2000 }), false],
  ['a middle IPv4 fragment', ipv4(protocol, { fragment: 0x2001 }), undefined],
  ['a last IPv4 fragment', ipv4(protocol, { fragment: 0x1000 }), undefined],
  ['a first IPv6 fragment', ipv6(protocol, [fragment(0, 1)]), false],
  [
    'a first IPv6 fragment, among options',
    ipv6(protocol, [hopByHop, fragment(0, 1), options]),
    false,
  ],
  ['an only IPv6 fragment', ipv6(protocol, [fragment(0, 0)]), true],
  ['a last IPv6 fragment', ipv6(protocol, [fragment(1, 0)]), undefined],
  ['a tag of 0x9100', withTags(ipFrame({ protocol }), 0x9100), true],
  ['two tags', withTags(ipFrame({ protocol }), 0x88a8, 0x8100), true],
  ['two tags, of 0x9100', withTags(ipFrame({ protocol }), 0x9100, 0x9100), true],
];
