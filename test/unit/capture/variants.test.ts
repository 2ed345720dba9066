import { describe, expect, test } from 'vitest';
import {
  chunked,
  hex,
  numberedFrame,
  pcapFile,
  pcapngBlocks,
  readAll,
  toHex,
} from '../../support/captures.js';

const frame = numberedFrame(1);
const withFcs = Buffer.concat([frame, hex('deadbeef')]);

describe.each([false, true])('an FCS, big-endian %s,', (bigEndian) => {
  test.each([
    [0x2400_0001, frame],
    [0x0400_0001, withFcs],
    [0x2000_0001, withFcs],
  ])('comes off only if link type %i declares it', async (link, expected) => {
    expect((await readAll(pcapFile([withFcs], { link, bigEndian }))).hexes).toEqual([
      toHex(expected),
    ]);
  });

  test('comes off by interface, in bits or bytes, and by packet', async () => {
    const blocks = pcapngBlocks(bigEndian);
    const declaring = (length: number) =>
      blocks.interface({ options: [blocks.option(13, Uint8Array.of(length))] });
    const file = Buffer.concat([
      blocks.section(),
      declaring(4),
      declaring(32),
      blocks.interface(),
      blocks.simple(withFcs),
      blocks.obsolete(withFcs),
      blocks.enhanced(withFcs, { id: 1, flags: 1 }),
      blocks.enhanced(withFcs, { id: 2, flags: 4 << 5 }),
      blocks.enhanced(withFcs.subarray(0, 62), { flags: 2 << 5 }),
      blocks.enhanced(frame, { id: 2 }),
    ]);
    expect((await readAll(file)).hexes).toEqual(Array(6).fill(toHex(frame)));
  });
});

test('a packet that lost only its FCS is whole, and one that is all FCS is too short', async () => {
  const cut = (length: number) => ({ data: withFcs.subarray(0, length), length: 64 });
  const file = pcapFile([cut(62), cut(60), cut(59), hex('0102')], { link: 0x2400_0001 });
  const { frames, reader } = await readAll(file, { snapped: 'keep' });
  expect(frames.map(({ data, originalLength }) => [data.length, originalLength])).toEqual([
    [60, undefined],
    [60, undefined],
    [59, 60],
  ]);
  expect(reader.skipped.tooShort).toBe(1);
});

test.each([
  [
    '34cdb2a1 0200 0400 00000000 00000000 ffff0000 01000000',
    '05000000 02000000 3c000000 3c000000 02000000 0008 04 00',
  ],
  [
    'a1b2cd34 0002 0004 00000000 00000000 0000ffff 00000001',
    '00000005 00000002 0000003c 0000003c 00000002 0800 04 00',
  ],
])("Kuznetzov's format is read: %s", async (header, record) => {
  const file = Buffer.concat([hex(header), hex(record), frame, hex(record), frame]);
  const { frames, hexes } = await readAll(chunked(file, [7]));
  expect(hexes).toEqual([toHex(frame), toHex(frame)]);
  expect(frames[1]).toMatchObject({ seconds: 5, nanoseconds: 2000 });
});

test.each([
  [[2, 0], 'e8030000 3c000000'],
  [[2, 2], 'e8030000 3c000000'],
  [[2, 3], 'e8030000 3c000000'],
  [[2, 3], '3c000000 e8030000'],
  [[543, 0], 'e8030000 3c000000'],
])('version %j may give its lengths as %s', async (version, lengths) => {
  const record = Buffer.concat([hex(`00000000 00000000 ${lengths}`), frame]);
  const file = Buffer.concat([pcapFile([], { version }), record, record]);
  const { frames, hexes } = await readAll(file, { snapped: 'keep' });
  expect([hexes[1], frames[1]!.originalLength]).toEqual([toHex(frame), 1000]);
});
