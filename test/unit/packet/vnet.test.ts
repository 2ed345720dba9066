// Only hardware GRO makes a TAP give this header, so the test supplies it to the TAP's reader.
import { expect, test } from 'vitest';
import { finishTso, TsoSegmenter } from '../../../src/packet/tso.js';
import { VnetBuffer } from '../../../src/packet/vnet.js';
import { memoryOf } from '../../../src/util/bytes.js';
import { fromHex, ipFrame } from '../../support/frames.js';

test('a merged packet that is flagged DATA_VALID is cut into segments with right checksums', () => {
  const merged = ipFrame({ protocol: 'tcp', payload: new Uint8Array(2000).fill(5) }).fill(
    0xee,
    50,
    52,
  );
  const buffer = new VnetBuffer(10);
  buffer.bytes.set([...fromHex('02 01 3600 e803 0000 0000'), ...merged]);
  expect(buffer.decode(10 + merged.length)).toBe(1000);

  const segmenter = new TsoSegmenter();
  const second = { memory: memoryOf(new Uint8Array(1054)), offset: 0, length: 0 };
  segmenter.open(buffer.frame, 1000);
  segmenter.cut(1, 1, second);
  finishTso(second, segmenter.layers);
  expect(second.memory.bytes).toEqual(
    ipFrame({ protocol: 'tcp', payload: new Uint8Array(1000).fill(5), id: 2, sequence: 1001 }),
  );
});
