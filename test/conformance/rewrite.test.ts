// TShark judges rewritten frames, ICMP errors and tunnels. The kernel judges what we encapsulate.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { openCapture } from 'gvnic/capture';
import {
  buildEcho,
  buildIcmpError,
  decapsulate,
  encapsulate,
  headersOf,
  rewrite,
} from 'gvnic/packet';
import { describe, expect, test } from 'vitest';
import { ipv4Frames, ipv6Frames, otherProtocols } from '../support/addressed-frames.js';
import { fromHex, toHex } from '../support/frames.js';
import { replayed } from '../support/replay.js';
import { dissect } from '../support/tshark.js';
import { inner, tunnelFrames } from '../support/tunnel-frames.js';
import { lacks, noTap } from './needs.js';
import { inNamespace } from './network/namespace.js';

const reference = process.env['GVNIC_REFERENCE'] ?? '';
const [BAD, GOOD] = ['0', '1'];
const VERDICTS = ['ip', 'tcp', 'udp', 'dccp', 'icmp', 'icmpv6', 'igmp', 'vrrp', 'hip'].map(
  (name) => `${name}.checksum.status`,
);
const FIELDS = [
  'eth.src',
  'ip.src',
  'ipv6.src',
  'ip.ttl',
  'ipv6.hlim',
  'tcp.srcport',
  'udp.srcport',
  'icmp.type',
  'icmpv6.type',
  ...VERDICTS,
];
const verdictsOf = (rows) =>
  rows.map((row) => VERDICTS.map((field) => row[field].join()).join(' '));
const MAC = '02:00:00:00:00:77';

/** Rewrites each frame as fully as it allows. Addresses map one to one, so that fragments stay apart. */
function rewriteAll(frames) {
  const addresses = new Map();
  return frames.map((frame) => {
    const { ip } = headersOf(frame);
    const number =
      ip &&
      (addresses.get(ip.source) ?? addresses.set(ip.source, addresses.size + 1).get(ip.source));
    const from = {
      mac: MAC,
      ip:
        ip &&
        (ip.version === 4
          ? `198.18.${number >> 8}.${number & 255}`
          : `fd00::${number.toString(16)}`),
    };
    const copy = frame.slice();
    const changes = [
      { from: { ...from, port: 61_001 }, ttl: 33 },
      { from, ttl: 33 },
      { from: { mac: MAC } },
    ].find((each) => rewrite(copy, each));
    return { copy, changes };
  });
}

function judge(frames) {
  const results = rewriteAll(frames);
  const [before, after] = [
    dissect(frames, FIELDS),
    dissect(
      results.map(({ copy }) => copy),
      FIELDS,
    ),
  ];
  expect(verdictsOf(after)).toEqual(verdictsOf(before));
  let ports = 0;
  for (const [index, { changes }] of results.entries()) {
    const row = after[index];
    expect(row['eth.src'][0]).toBe(MAC);
    if (changes.from.ip === undefined) continue;
    expect([
      [...row['ip.src'], ...row['ipv6.src']],
      [...row['ip.ttl'], ...row['ipv6.hlim']],
    ]).toEqual([expect.arrayContaining([changes.from.ip]), expect.arrayContaining(['33'])]);
    const isIcmp = row['icmp.type'].length + row['icmpv6.type'].length > 0;
    const [port] = isIcmp ? [] : [...row['tcp.srcport'], ...row['udp.srcport']];
    if (port === undefined || changes.from.port === undefined) continue;
    expect(port).toBe('61001');
    ports++;
  }
  return { ports, verdicts: after.flatMap((row) => VERDICTS.flatMap((field) => row[field])) };
}

async function publicFrames() {
  const frames = [];
  const folder = join(reference, 'captures');
  for (const name of readdirSync(folder, { recursive: true }).filter((each) =>
    /\.p?cap(ng)?$/.test(each),
  ))
    for await (const { data } of await openCapture(join(folder, name), { snapped: 'keep' }))
      if (data.length >= 14) frames.push(data.slice());
  return frames;
}

const four = { source: [10, 0, 0, 1], destination: [192, 0, 2, 7] };
const six = { source: Array(16).fill(0x20), destination: Array(16).fill(0x21) };
const samples = [...ipv4Frames(four), ...ipv6Frames(six)];

describe.skipIf(lacks('tshark'))('TShark (needs tshark)', () => {
  test('sees the new fields and the same verdicts, in ICMP errors and rare protocols too', () => {
    const pings = ['10.0.0.', 'fd00::'].map((net) =>
      buildEcho({ from: { mac: MAC, ip: `${net}1` }, to: { mac: MAC, ip: `${net}2` } }),
    );
    const errors = [...samples, ...pings].flatMap(
      (about) => buildIcmpError({ kind: 'prohibited', about }) ?? [],
    );
    const { ports, verdicts } = judge([...samples, ...pings, ...errors, ...otherProtocols(six)]);
    expect(ports).toBeGreaterThan(10);
    expect(verdicts.filter((each) => each === GOOD).length).toBeGreaterThan(60);
  });

  test.skipIf(reference === '')(
    'sees the same in every public capture (needs GVNIC_REFERENCE)',
    async () => {
      const { ports, verdicts } = judge(await publicFrames());
      expect(ports).toBeGreaterThan(100);
      expect(verdicts).toEqual(expect.arrayContaining([GOOD, BAD]));
    },
  );

  test.skipIf(reference === '')(
    'finds no wrong checksum after --fix-checksums (needs GVNIC_REFERENCE)',
    async () => {
      const frames = (await publicFrames()).filter(
        (frame) => headersOf(frame).ip?.isTruncated === false,
      );
      const wrong = (some) =>
        dissect(some, VERDICTS).filter((row) => Object.values(row).some(([outer]) => outer === BAD))
          .length;
      expect(wrong(frames)).toBeGreaterThan(10);
      expect(wrong((await replayed(frames, '--fix-checksums')).map(fromHex))).toBe(0);
    },
  );

  test('reads tunnels as our views do, those that we build too', () => {
    const ends = { from: { mac: MAC, ip: '10.0.0.1' }, to: { mac: MAC, ip: '10.0.0.2' } };
    const options = [{ class: 0xff01, type: 3, data: fromHex('0102030405060708') }];
    const built = [
      { tunnel: 'vxlan', vni: 77 },
      { tunnel: 'geneve', vni: 78, options },
      { tunnel: 'geneve', vni: 79, inner: 'ip' },
      { tunnel: 'gre', key: 80 },
      { tunnel: 'gre', inner: 'ip' },
    ];
    const frames = [
      ...tunnelFrames.map(([, frame]) => frame),
      ...built.map((fields) => encapsulate(inner, { ...ends, ...fields })),
    ];
    const ours = frames.map((frame) => {
      const { vxlan, geneve, gre } = headersOf(frame);
      const { tcp, udp } = headersOf(decapsulate(frame));
      const fields = {
        'vxlan.vni': vxlan?.vni,
        'geneve.vni': geneve?.vni,
        'geneve.proto_type': geneve?.protocol,
        'geneve.option.class': geneve?.options.map((option) => option.class),
        'gre.proto': gre?.protocol,
        'gre.key': gre?.key,
        'gre.sequence_number': gre?.sequence,
        'tcp.dstport': tcp?.destinationPort,
        'tcp.len': tcp?.payload.length,
      };
      expect(toHex((tcp ?? udp).payload)).toBe('00'.repeat(32));
      return Object.fromEntries(
        Object.entries(fields).map(([field, value]) => [field, [value ?? []].flat()]),
      );
    });
    const theirs = dissect(frames, Object.keys(ours[0])).map((row) =>
      Object.fromEntries(Object.entries(row).map(([field, values]) => [field, values.map(Number)])),
    );
    expect(ours).toEqual(theirs);
  });
});

test.skipIf(noTap || lacks('ip')).each(['192.0.2.', '2001:db8::'])(
  "the kernel's VXLAN device answers a ping that we encapsulate, over %s (needs root and ip)",
  async (network) => {
    expect(await inNamespace('vxlan.js', network)).toEqual({
      vni: 42,
      reply: '172.16.0.1 > 172.16.0.2 ICMP echo reply id 7 seq 0, 5 bytes',
    });
  },
);
