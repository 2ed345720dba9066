// Flow keys, ICMP errors, and what views show of a flow's packets.
import { inspect } from 'node:util';
import {
  buildArp,
  buildEcho,
  buildIcmpError,
  buildTcp,
  buildUdp,
  filterPackets,
  flowKey,
  headersOf,
  pushVlan,
} from 'gvnic/packet';
import { from } from 'rxjs';
import { describe, expect, test } from 'vitest';
import { fromHex, internetSum, ipFrame, toHex } from '../../support/frames.js';
import { record } from '../../support/rig.js';
import { routedFrames } from '../../support/routed-frames.js';

const A = { mac: '02:00:00:00:00:0a', ip: '10.0.0.2', port: 4000 };
const B = { mac: '02:00:00:00:00:0b', ip: '10.0.0.1', port: 53 };
const [A6, B6] = [
  { ...A, ip: 'fd00::2' },
  { ...B, ip: 'fd00::1' },
];
const query = buildUdp({ from: A, to: B, payload: 'hi' });
const routed = (name) => routedFrames('udp').find(([each]) => each === name)[1];

test.each([
  [
    query,
    buildUdp({ from: B, to: A, vlan: 3 }),
    'udp 10.0.0.2:4000 > 10.0.0.1:53',
    'udp 10.0.0.1:53 <> 10.0.0.2:4000',
  ],
  [
    buildTcp({ from: A6, to: B6 }),
    buildTcp({ from: B6, to: A6 }),
    'tcp [fd00::2]:4000 > [fd00::1]:53',
    'tcp [fd00::1]:53 <> [fd00::2]:4000',
  ],
  [
    buildEcho({ from: A, to: B, id: 7 }),
    buildEcho({ from: B, to: A, id: 7, kind: 'reply' }),
    'icmp 10.0.0.2:7 > 10.0.0.1',
    'icmp 10.0.0.1 <> 10.0.0.2:7',
  ],
])('flowKey %#: a packet, its reply and an error about it', (packet, reply, key, both) => {
  const ip = headersOf(packet).ipv4 ? '192.0.2.1' : '2001:db8::1';
  const error = buildIcmpError({ kind: 'time-exceeded', about: packet, from: { ip } });
  expect([packet].map(flowKey)).toEqual([key]);
  expect(flowKey(reply)).not.toBe(key);
  expect(flowKey(error)).toBe(flowKey(reply));
  expect([packet, reply, error].map((each) => flowKey(each, { symmetric: true }))).toEqual([
    both,
    both,
    both,
  ]);
});

test('flowKey has no ports for a later fragment, and is undefined without IP', () => {
  expect(flowKey(routed('a first IPv4 fragment'))).toBe('udp 10.0.0.1:1000 > 10.0.0.2:2000');
  expect(flowKey(routed('a last IPv6 fragment'))).toBe('udp fd00::1 > fd00::2');
  expect(flowKey(ipFrame().with(23, 99))).toBe('99 10.0.0.1 > 10.0.0.2');
  expect([
    flowKey(buildArp({ operation: 'request', from: A, to: B })),
    flowKey(fromHex('')),
  ]).toEqual([undefined, undefined]);
});

describe('buildIcmpError', () => {
  test.each([
    ['network-unreachable', '0300', '0100'],
    ['host-unreachable', '0301', '0103'],
    ['port-unreachable', '0303', '0104'],
    ['prohibited', '030d', '0101'],
    ['too-big', '0304', '0200'],
    ['time-exceeded', '0b00', '0300'],
    ['reassembly-timeout', '0b01', '0301'],
  ])('%s has the types and codes of the RFCs, and fits the least MTU', (kind, four, six) => {
    for (const { sender, to, type, length, header } of [
      { sender: A, to: B, type: four, length: 576, header: 20 },
      { sender: A6, to: B6, type: six, length: 1280, header: 40 },
    ]) {
      const about = buildUdp({ from: sender, to, payload: new Uint8Array(1400).fill(9) });
      const error = buildIcmpError({ kind, about, mtu: 1300 });
      const { ethernet, ip } = headersOf(error);
      const message = ip.payload;
      const pseudo = header === 40 ? internetSum(error.subarray(22, 54), 58 + message.length) : 0;
      expect([ethernet.source, ethernet.destination, ip.source, ip.destination]).toEqual([
        to.mac,
        sender.mac,
        to.ip,
        sender.ip,
      ]);
      expect(toHex(message.with(2, 0).with(3, 0))).toBe(
        `${type}00000000${kind === 'too-big' ? '0514' : '0000'}${toHex(about.subarray(14, 14 + length - header - 8))}`,
      );
      expect(internetSum(message, pseudo)).toBe(0xffff);
    }
  });

  test('keeps the tags, and quotes no padding', () => {
    const tag = (frame) => pushVlan(pushVlan(frame, { id: 1, priority: 3 }), 2);
    const errorAbout = (about) => buildIcmpError({ kind: 'prohibited', about });
    expect(errorAbout(Uint8Array.of(...tag(query), 0, 0))).toEqual(tag(errorAbout(query)));
  });

  test.each([
    ['an error', buildIcmpError({ kind: 'prohibited', about: query })],
    [
      'an ICMPv6 error',
      buildIcmpError({ kind: 'prohibited', about: buildUdp({ from: A6, to: B6 }) }),
    ],
    ['a later fragment', routed('a last IPv4 fragment')],
    ['a broadcast frame', buildUdp({ from: A, to: { ...B, mac: 'ff:ff:ff:ff:ff:ff' } })],
    ['multicast', buildUdp({ from: A6, to: { ...B, ip: 'ff02::1' } })],
    ['no sender', buildUdp({ from: { ...A, ip: '0.0.0.0' }, to: B })],
    ['no IPv6 sender', buildUdp({ from: { ...A, ip: '::' }, to: B6 })],
    ['ARP', buildArp({ operation: 'reply', from: A, to: B })],
    ['the other IP version', query, { ip: '::1' }],
  ])('says nothing about %s', (_, about, reporter) => {
    expect(buildIcmpError({ kind: 'port-unreachable', about, from: reporter })).toBeUndefined();
  });

  test('needs an MTU for too-big', () => {
    expect(() => buildIcmpError({ kind: 'too-big', about: query })).toThrow(/mtu must be/);
  });
});

describe('views', () => {
  const optionsOf = (hex) => {
    const bytes = fromHex(hex);
    const frame = ipFrame({ protocol: 'tcp', payload: bytes }).with(
      46,
      (5 + bytes.length / 4) << 4,
    );
    return headersOf(frame).tcp.options;
  };

  test.each([
    ['', {}],
    [
      '020405b4 0402 080a ffffffff 00000002 01 030307',
      {
        mss: 1460,
        sackPermitted: true,
        timestamps: { value: 2 ** 32 - 1, echo: 2 },
        windowScale: 7,
      },
    ],
    [
      '0101 0512 00000001 00000002 00000003 00000004',
      {
        sack: [
          { start: 1, end: 2 },
          { start: 3, end: 4 },
        ],
      },
    ],
    [
      '0203 07 2202 00 0402',
      {
        other: [
          { kind: 2, data: fromHex('07') },
          { kind: 34, data: fromHex('') },
        ],
      },
    ],
    ['0402 0200 020405b4', { sackPermitted: true }],
    ['0402 0203', { sackPermitted: true }],
  ])('read the TCP options %s', (hex, options) => {
    expect(optionsOf(hex)).toEqual(options);
  });

  test.each([
    ['a first IPv4 fragment', 0, true, 1],
    ['a last IPv4 fragment', 32_768, false, 1],
    ['a first IPv6 fragment, among options', 0, true, 7],
    ['a last IPv6 fragment', 8, false, 7],
    ['routing type 0', 0, false, undefined],
  ])('give the place of %s', (name, ...expected) => {
    const { fragmentOffset, moreFragments, id } = headersOf(routed(name)).ip;
    expect([fragmentOffset, moreFragments, id]).toEqual(expected);
  });

  test('show their fields to JSON.stringify and console.log, and no internals', () => {
    const headers = headersOf(query);
    expect(JSON.parse(JSON.stringify(headers.udp))).toEqual({
      sourcePort: 4000,
      destinationPort: 53,
      checksumIsRight: true,
      payload: '6869',
    });
    expect(JSON.parse(JSON.stringify({ headers })).headers).toMatchObject({
      ethernet: { source: A.mac },
      ip: { version: 4, source: A.ip, dontFragment: true },
    });
    expect(Object.keys(headers.toJSON())).toEqual(['ethernet', 'ip', 'udp']);
    const printed = inspect({ packet: { headers } });
    expect(printed).toMatch(/udp: UdpView \{[^}]*sourcePort: 4000/);
    expect(printed).toContain('<2 bytes: 68 69>');
    expect(printed).not.toMatch(/layers|l3/);
  });
});

test('filterPackets takes prefixes of both families', () => {
  const frames = [
    query,
    buildUdp({ from: A6, to: B6 }),
    buildArp({ operation: 'request', from: A, to: { ip: '10.1.0.0' } }),
  ];
  const passed = (host) =>
    record(from(frames).pipe(filterPackets({ host }))).values.map((frame) => frames.indexOf(frame));
  expect(
    ['10.0.0.0/8', '10.0.0.0/31', '10.1.2.3/16', '0.0.0.0/0', 'fd00::/7', 'fe00::/7'].map(passed),
  ).toEqual([[0, 2], [0], [2], [0, 2], [1], []]);
  expect(() => passed('10.0.0.0/33')).toThrow(/an IP address or prefix/);
});
