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
  ['PPP', 9, `ff03 0021 ${V4}`, `${MADE_UP} 0800 ${V4}`],
  ['PPP without address and control', 9, `0057 ${V6}`, `${MADE_UP} 86dd ${V6}`],
  ['PPP with a short protocol', 9, `21 ${V4}`, `${MADE_UP} 0800 ${V4}`],
  ['serial PPP', 50, `ff03 0057 ${V6}`, `${MADE_UP} 86dd ${V6}`],
  ['Cisco HDLC on a serial line', 50, `0f00 0800 ${V4}`, `${MADE_UP} 0800 ${V4}`],
  ['PPPoE', 51, `1100 0001 0016 0021 ${V4}`, `${MADE_UP} 0800 ${V4}`],
  ['Cisco HDLC', 104, `8f00 86dd ${V6}`, `${MADE_UP} 86dd ${V6}`],
  ['NFLOG', 239, `02000000 0500 0a00 00000000 1800 0900 ${V4}`, `${MADE_UP} 0800 ${V4}`],
  ['big-endian NFLOG', 239, `0a000000 002c 0009 ${V6} 0008 000b 00000000`, `${MADE_UP} 86dd ${V6}`],
  [
    'NFLOG on a bridge',
    239,
    `07000000 0800 0100 0806 0000 1000 0800 0006 0000 ${MAC}0000 0500 0900 01000000`,
    `020000000002 ${MAC} 0806 01`,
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
  ["PPP's link control", 9, 'ff03 c021 09010008', 'foreignLink'],
  ['PPPoE discovery', 51, '1109 0000 0004 0021 0000', 'foreignLink'],
  ['a Cisco keepalive', 104, '8f00 8035 00000002', 'foreignLink'],
  ['NFLOG of a later version', 239, `02010000 1800 0900 ${V4}`, 'foreignLink'],
  ['half a PPP header', 9, 'ff03 00', 'tooShort'],
  ['half a PPPoE header', 51, '1100 0001', 'tooShort'],
  ['half a Cisco HDLC header', 104, '0f00 08', 'tooShort'],
  ['NFLOG without the packet', 239, '02000000 0800 0100 0800 0000', 'tooShort'],
  ['NFLOG with an attribute of no length', 239, `02000000 0000 0900 ${V4}`, 'tooShort'],
  [
    'a packet that NFLOG cut',
    239,
    `0a000000 1400 0900 60000000 00003b40 ${'00'.repeat(8)}`,
    'snapped',
  ],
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
