import { join } from 'node:path';
import { writeCapture } from 'gvnic/capture';
import { from, lastValueFrom } from 'rxjs';
import { describe, expect, test } from 'vitest';
import {
  hex,
  numberedFrame,
  pcapFile,
  readAll,
  scratchDirectory,
  toHex,
} from '../../support/captures.js';

const scratch = (name: string) => join(scratchDirectory(), name);

describe('snapped packets', () => {
  test.each(['a.pcap', 'a.pcapng'])(
    'are cut in %s, and keep their length through a copy',
    async (name) => {
      const [path, copy] = [scratch(name), scratch(name)];
      const sent = [numberedFrame(0, 61), numberedFrame(1, 1500)];
      await lastValueFrom(from(sent).pipe(writeCapture(path, { snapLength: 61 })));
      expect((await readAll(path)).reader.skipped.snapped).toBe(1);
      const { frames } = await readAll(path, { snapped: 'keep' });
      await lastValueFrom(from(frames).pipe(writeCapture(copy)));
      const again = await readAll(copy, { snapped: 'keep' });
      expect(again.hexes).toEqual(sent.map((frame) => toHex(frame.subarray(0, 61))));
      expect(again.frames.map(({ originalLength }) => originalLength)).toEqual([undefined, 1500]);
      expect(again.reader.skipped.snapped).toBe(0);
    },
  );

  test.each([
    ['Ethernet, inside its header', 1, '020000000002', 100],
    ['raw IP', 101, '45000064', 114],
    ['PPP', 9, 'ff03002145', 110],
    ['NFLOG', 239, '02000000 5d000900 450000590000', 103],
  ])('of %s have the length of the whole frame', async (_, link, start, originalLength) => {
    const file = pcapFile([{ data: hex(start), length: 100 }], { link });
    expect((await readAll(file, { snapped: 'keep' })).frames).toMatchObject([{ originalLength }]);
  });
});
