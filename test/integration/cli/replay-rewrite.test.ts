import { openNic } from 'gvnic';
import { createModel } from 'gvnic/model';
import { expect, test } from 'vitest';
import { ipv4Frames, ipv6Frames, otherProtocols } from '../../support/addressed-frames.js';
import { hex, toHex } from '../../support/captures.js';
import { ipFrame } from '../../support/frames.js';
import { replayed } from '../../support/replay.js';
import { routedFrames } from '../../support/routed-frames.js';

const v6 = (head: string, tail: string) => [...hex(head + tail.padStart(32 - head.length, '0'))];
const four = { source: [192, 168, 1, 7], destination: [192, 168, 200, 9] };
const six = { source: v6('20010db8', '7'), destination: v6('20010db8', '9') };
const samples = [...ipv4Frames(four), ...ipv6Frames(six)];

test('rewritten frames equal those built with the new addresses, in every pass', async () => {
  const flags = '--src-ip 10.0.0.5,fd00::5 --dst-ip 172.16.99.1 --dst-ip fd12::77 --loop 2';
  const pass = [
    ...ipv4Frames({ source: [10, 0, 0, 5], destination: [172, 16, 99, 1] }),
    ...ipv6Frames({ source: v6('fd00', '5'), destination: v6('fd12', '77') }),
  ].map(toHex);
  expect(await replayed(samples, flags)).toEqual([...pass, ...pass]);
});

test('an address of one family leaves the other, and the other end, alone', async () => {
  expect(await replayed(samples, '--dst-ip 10.0.0.5')).toEqual(
    [...ipv4Frames({ ...four, destination: [10, 0, 0, 5] }), ...ipv6Frames(six)].map(toHex),
  );
});

test('the first rule that fits maps a prefix, once, and keeps the host bits', async () => {
  const frames = (...pairs: number[][][]) =>
    pairs.map(([source, destination]) => ipFrame({ source, destination }));
  const [a, b, c, other] = [
    [192, 168, 1, 7],
    [192, 168, 200, 9],
    [10, 1, 2, 3],
    [8, 8, 8, 8],
  ];
  const maps = '192.168.0.0/16=10.1.16.0/20,10.0.0.0/8=192.168.0.0/16,2001:db8::/32=fd00:1::/32';
  const input = frames([a, b], [b, a], [c, other], [six.source, six.destination]);
  const expected = frames(
    [
      [1, 1, 1, 1],
      [10, 1, 24, 9],
    ],
    [
      [10, 1, 24, 9],
      [10, 1, 17, 7],
    ],
    [[192, 168, 2, 3], other],
    [v6('fd000001', '7'), v6('fd000001', '9')],
  ).map(toHex);
  expect(await replayed(input, `--map-ip ${maps} --src-ip 192.168.1.7=1.1.1.1 --loop 2`)).toEqual([
    ...expected,
    ...expected,
  ]);
});

test('a wrong checksum stays as wrong, and a sum of zero is written as each protocol has it', async () => {
  const source = [10, 9, 8, 7];
  const spoiled = (frame: Uint8Array) => {
    frame[22]!--; // The TTL.
    frame[frame.length - 1]!++;
    return frame;
  };
  /** A payload that is the checksum without it brings the sum to zero. */
  const zeroing = (protocol: string, at: number) => ({
    protocol,
    payload: ipFrame({ protocol, source, payload: new Uint8Array(2) }).slice(at, at + 2),
  });
  const [udp, tcp] = [zeroing('udp', 40), zeroing('tcp', 50)];
  const build = (ends: object) => [
    spoiled(ipFrame(ends)),
    ipFrame({ ...udp, ...ends }),
    ipFrame({ ...tcp, ...ends }),
  ];
  const back = await replayed(build({}), '--src-ip 10.9.8.7');
  expect(back).toEqual(build({ source }).map(toHex));
  expect([back[1]!.slice(80, 84), back[2]!.slice(100, 104)]).toEqual(['ffff', '0000']);
});

test('MAC addresses are set in the header and in ARP, and own is that of the device', async () => {
  const nic = await openNic(createModel());
  const own = nic.info.mac.replaceAll(':', '');
  await nic.close();
  const [old, unknown, gateway] = ['0200000000aa', '000000000000', '42010a000001'];
  const arp = (to: string, from: string, operation: number, target: string, net: string) =>
    hex(`${to}${from} 0806 0001 0800 0604 000${operation} ${from}${net}01 ${target}${net}02`);
  const input = [arp(old, old, 1, unknown, 'c0a800'), arp(old, old, 2, old, 'c0a800')];
  const flags = '--src-mac own --dst-mac 4201.0A00.0001 --map-ip 192.168.0.0/24=10.0.0.0/24';
  expect(await replayed(input, flags)).toEqual(
    [arp(gateway, own, 1, unknown, '0a0000'), arp(gateway, own, 2, gateway, '0a0000')].map(toHex),
  );
});

test('a packet to be segmented is rewritten too, even with no length', async () => {
  const payload = new Uint8Array(2000).fill(3);
  const input = [ipFrame({ protocol: 'tcp', payload }).fill(0, 16, 18)];
  const expected = [payload.subarray(0, 1460), payload.subarray(1460)].map((part, n) =>
    ipFrame({
      protocol: 'tcp',
      source: [1, 2, 3, 4],
      payload: part,
      id: 1 + n,
      sequence: 1 + n * 1460,
    }),
  );
  expect(await replayed(input, '--mtu 1500 --src-ip 1.2.3.4')).toEqual(expected.map(toHex));
});

test('a frame that is cut anywhere is rewritten as far as it goes, or left alone', async () => {
  const flags = '--src-ip 10.0.0.5,fd00::5';
  const whole = await replayed(samples, flags);
  const cuts = samples.flatMap((frame, index) =>
    Array.from({ length: frame.length - 17 }, (_, extra) => ({
      data: frame.subarray(0, 17 + extra),
      rewritten: whole[index]!,
    })),
  );
  const back = await replayed(
    cuts.map(({ data }) => data),
    flags,
  );
  // A cut through a checksum leaves its first byte as it was.
  const wrong = cuts.filter(
    ({ data, rewritten }, index) =>
      back[index] !== toHex(data) &&
      back[index]!.slice(0, -2) !== rewritten.slice(0, 2 * data.length - 2),
  );
  expect([back.length, wrong]).toEqual([cuts.length, []]);
});

test('a rewritten group gets its MAC address, and VRRP and OSPF stay right', async () => {
  const toGroup = (last, mac) =>
    Uint8Array.of(...hex(mac), ...ipFrame({ destination: [239, last, 1, 1] }).subarray(6));
  expect(
    await replayed([toGroup(1, '01005e011111')], '--dst-ip 239.1.0.0/16=239.130.0.0/16'),
  ).toEqual([toHex(toGroup(130, '01005e020101'))]);
  expect(await replayed(otherProtocols(four), '--src-ip 10.0.0.5')).toEqual(
    otherProtocols({ ...four, source: [10, 0, 0, 5] }).map(toHex),
  );
});

test('--fix-checksums corrects whole packets, behind routes too, and changes nothing that is right', async () => {
  const whole = routedFrames('tcp')
    .filter(([, , isRight]) => isRight)
    .map(([, frame]) => frame);
  const spoiled = whole.map((frame) => frame.with(frame.length - 32 - 4, 0x77));
  const header = ipFrame().with(24, 0);
  expect(await replayed([...samples, ...spoiled, header], '--fix-checksums')).toEqual(
    [...samples, ...whole, ipFrame()].map(toHex),
  );
});

test.each([
  [
    '--push-vlan 9',
    [
      ipFrame({ vlan: 9 }),
      Uint8Array.of(
        ...ipFrame({ vlan: 9 }).subarray(0, 16),
        ...ipFrame({ vlan: 0xa007 }).subarray(12),
      ),
    ],
  ],
  ['--set-vlan 9', [ipFrame({ vlan: 9 }), ipFrame({ vlan: 0xa009 })]],
  ['--pop-vlan', [ipFrame(), ipFrame()]],
])('%s applies once in every pass', async (flag, frames) => {
  expect(await replayed([ipFrame(), ipFrame({ vlan: 0xa007 })], `${flag} --loop 2`)).toEqual(
    [...frames, ...frames].map(toHex),
  );
});

test.each(['--push-vlan 4096', '--set-vlan x', '--set-vlan 1 --pop-vlan'])(
  '%s is refused',
  async (flags) => {
    await expect(replayed([], flags)).rejects.toThrow(/VLAN id|cannot be used with/);
  },
);
