// Tunnelled frames, written byte by byte from the RFCs.
import { fromHex, internetSum, ipFrame } from './frames.js';

export const inner = ipFrame({
  protocol: 'tcp',
  source: [172, 16, 0, 1],
  destination: [172, 16, 0, 2],
});
const bare = inner.subarray(14);
const six = (last) => [0xfd, ...Array(14).fill(0), last];
export const inner6 = ipFrame({ source: six(1), destination: six(2) });

const join = (header, payload) => Uint8Array.of(...fromHex(header), ...payload);
const inUdp = (destinationPort, header, payload, outer = {}) =>
  ipFrame({ destinationPort, payload: join(header, payload), ...outer });

function inGre(header, payload, hasChecksum = false) {
  const body = join(header, payload);
  const checksum = 0xffff - internetSum(body);
  if (hasChecksum) body.set([checksum >> 8, checksum], 4);
  const frame = Uint8Array.of(...ipFrame().subarray(0, 34), ...body);
  frame.set([0, 20 + body.length, 0, 1, 0x40, 0, 64, 47, 0, 0], 16);
  const sum = 0xffff - internetSum(frame.subarray(14, 34));
  frame.set([sum >> 8, sum], 24);
  return frame;
}

/** Each has a name, a frame, the fields of its tunnel's view, and the frame inside it. */
export const tunnelFrames = [
  [
    'VXLAN',
    inUdp(4789, '08000000 abcdef00', inner),
    { vxlan: { vni: 0xabcdef, protocol: 0x6558 } },
    inner,
  ],
  [
    'VXLAN in tagged IPv6',
    inUdp(4789, '08000000 00000100', inner, { source: six(8), destination: six(9), vlan: 3 }),
    { vxlan: { vni: 1 } },
    inner,
  ],
  [
    'Geneve',
    inUdp(6081, '00006558 00002a00', inner),
    { geneve: { vni: 42, protocol: 0x6558, isControl: false, options: [] } },
    inner,
  ],
  [
    'Geneve with options, of bare IP',
    inUdp(6081, '03c00800 00000700 01328101 deadbeef ffff0200', bare),
    {
      geneve: {
        vni: 7,
        protocol: 0x0800,
        isControl: true,
        options: [
          { class: 0x132, type: 0x81, data: 'deadbeef' },
          { class: 0xffff, type: 2, data: '' },
        ],
      },
    },
    inner,
  ],
  ['GRE', inGre('00000800', bare), { gre: { protocol: 0x0800, checksumIsRight: true } }, inner],
  [
    'GRE of IPv6, with a sequence number',
    inGre('100086dd 00000009', inner6.subarray(14)),
    { gre: { protocol: 0x86dd, sequence: 9 } },
    inner6,
  ],
  [
    'GRE with every field',
    inGre('b0006558 00000000 fedcba98 00000005', inner, true),
    { gre: { protocol: 0x6558, key: 0xfedcba98, sequence: 5, checksumIsRight: true } },
    inner,
  ],
  [
    'GRE with a wrong checksum',
    inGre('80006558 12340000', inner),
    { gre: { protocol: 0x6558, checksumIsRight: false } },
    inner,
  ],
  ['ERSPAN type I', inGre('000088be', inner), { gre: { protocol: 0x88be } }, inner],
  [
    'ERSPAN type II',
    inGre('100088be 00000001 10000001 00000000', inner),
    { gre: { protocol: 0x88be, sequence: 1 } },
    inner,
  ],
  [
    'ERSPAN type III',
    inGre('100022eb 00000001 20000001 00000000 00000001 0c000000 00000000', inner),
    { gre: { protocol: 0x22eb, sequence: 1 } },
    inner,
  ],
];

export const notTunnels = [
  ['VXLAN without its flag', inUdp(4789, '00000000 abcdef00', inner)],
  [
    'a reply from the VXLAN port',
    ipFrame({ sourcePort: 4789, payload: join('08000000 abcdef00', inner) }),
  ],
  ['a later version of Geneve', inUdp(6081, '40006558 00002a00', inner)],
  ['Geneve whose options overrun it', inUdp(6081, '3f006558 00002a00', inner)],
  ["PPTP's GRE", inGre('3001880b 00100001 00000001', inner)],
  ['a later fragment of GRE', inGre('00000800', bare).with(21, 1)],
];
