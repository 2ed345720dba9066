import { appendFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { asFramePull, openCapture } from '../../../src/capture/reader.js';
import { fileSource } from '../../../src/capture/sources.js';
import {
  chunked,
  numberedFrames,
  pcapFile,
  scratchDirectory,
  toHex,
} from '../../support/captures.js';

test('a frame that is kept survives, although the reader reuses buffers of peeked frames', async () => {
  const frames = numberedFrames(600, 500);
  const pull = asFramePull(await openCapture(chunked(pcapFile(frames), [7000])));
  const seen: Uint8Array[] = [];
  do {
    for (let range = pull.peek(); range; range = pull.peek()) {
      if (seen.length % 100 === 0) seen.push(pull.next()!.data);
      else {
        seen.push(range.memory.bytes.slice(range.offset, range.offset + range.length));
        pull.take();
      }
    }
  } while (await pull.refill());
  expect(seen.map(toHex)).toEqual(frames.map(toHex));
});

test('a file that grows after the read ahead has found its end is read on', async () => {
  const path = join(scratchDirectory(), 'growing');
  const chunkBytes = 256 * 1024;
  writeFileSync(path, Buffer.alloc(chunkBytes));
  const source = await fileSource(path);
  expect(await source.read()).toHaveLength(chunkBytes);
  await sleep(20);
  appendFileSync(path, Uint8Array.of(1, 2));
  expect(await source.read()).toEqual(Uint8Array.of(1, 2));
  expect(await source.read()).toBeUndefined();
  await source.close();
});
