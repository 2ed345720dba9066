import { expect, test } from 'vitest';
import { hex, pcapFile, readAll, toHex } from '../../support/captures.js';

const V4 = '45000014 00000000 40fd0000 0a000001 0a000002';
const V6 = `60000000 00003b40 ${'00'.repeat(32)}`;
const MADE_UP = '020000000002 020000000001';
const MAC = 'aabbccddeeff';

test.each([
  ['raw IPv4', 101, V4, `${MADE_UP} 0800 ${V4}`],
  ['raw IPv6', 101, V6, `${MADE_UP} 86dd ${V6}`],
  ['raw IP as 12', 12, V4, `${MADE_UP} 0800 ${V4}`],
  ['raw IP as 14', 14, V6, `${MADE_UP} 86dd ${V6}`],
  ['IPv4', 228, V4, `${MADE_UP} 0800 ${V4}`],
  ['IPv6', 229, V6, `${MADE_UP} 86dd ${V6}`],
  ['loopback', 0, `02000000 ${V4}`, `${MADE_UP} 0800 ${V4}`],
  ['big-endian loopback', 0, `0000001c ${V6}`, `${MADE_UP} 86dd ${V6}`],
  ['macOS loopback', 0, `1e000000 ${V6}`, `${MADE_UP} 86dd ${V6}`],
  ['Linux loopback', 0, `0a000000 ${V6}`, `${MADE_UP} 86dd ${V6}`],
  ['Windows loopback', 0, `17000000 ${V6}`, `${MADE_UP} 86dd ${V6}`],
  ['loopback with an EtherType', 0, `0f000800 ${V4}`, `${MADE_UP} 0800 ${V4}`],
  ['OpenBSD loopback', 108, `00000018 ${V6}`, `${MADE_UP} 86dd ${V6}`],
  ['cooked', 113, `0000 0001 0006 ${MAC}0000 0800 ${V4}`, `020000000002 ${MAC} 0800 ${V4}`],
  ['cooked broadcast', 113, `0001 0001 0006 ${MAC}0000 0806 01`, `ffffffffffff ${MAC} 0806 01`],
  ['cooked tunnel', 113, `0004 fffe 0000 0000000000000000 0800 ${V4}`, `${MADE_UP} 0800 ${V4}`],
  ['cooked LLC', 113, `0002 0001 0006 ${MAC}0000 0004 424203`, `020000000002 ${MAC} 0003 424203`],
  ['cooked Ethernet', 113, `0004 0001 0006 ${MAC}0000 0003 ${MAC}${MAC}88b5`, `${MAC}${MAC}88b5`],
  [
    'cooked v2',
    276,
    `86dd 0000 00000002 0001 01 06 ${MAC}0000 ${V6}`,
    `ffffffffffff ${MAC} 86dd ${V6}`,
  ],
])('%s gets an Ethernet header', async (_, link, packet, frame) => {
  const { hexes, reader } = await readAll(pcapFile([hex(packet)], { link }));
  expect(hexes).toEqual([toHex(hex(frame))]);
  expect(reader.converted).toBe(1);
});

test.each([
  ['802.11', 105, V6, 'foreignLink'],
  ['cooked netlink', 113, `0004 0338 0000 0000000000000000 0004 ${V4}`, 'foreignLink'],
  ['cooked v2 netlink', 276, `0004 0000 00000002 0338 04 00 0000000000000000 ${V4}`, 'foreignLink'],
  ['cooked with no EtherType', 113, `0000 0200 0000 0000000000000000 0007 ${V4}`, 'foreignLink'],
  ['loopback OSI', 0, `07000000 ${V4}`, 'foreignLink'],
  ['raw IP version 5', 101, '5000', 'foreignLink'],
  ['half a cooked header', 113, '0000 0001 0006', 'tooShort'],
  ['half a loopback header', 0, '0200', 'tooShort'],
  ['empty raw IP', 101, '', 'tooShort'],
])('%s is skipped', async (_, link, packet, reason) => {
  const { frames, reader } = await readAll(pcapFile([hex(packet)], { link }));
  expect(frames).toEqual([]);
  expect(reader.skipped).toEqual({ snapped: 0, foreignLink: 0, tooShort: 0, [reason]: 1 });
});

test('a snapped packet is not converted, and counts as foreign if it is that too', async () => {
  const packets = [{ data: hex(V4), length: 100 }];
  expect((await readAll(pcapFile(packets, { link: 101 }))).reader).toMatchObject({
    converted: 0,
    skipped: { snapped: 1 },
  });
  expect((await readAll(pcapFile(packets, { link: 105 }))).reader.skipped).toMatchObject({
    snapped: 0,
    foreignLink: 1,
  });
});
