// The model and the GQI decoder each check plain IPv4 on a fast path. Both must give the answers
// of their general paths, which take every frame while `parsePlainIpv4` is stubbed out.
import { expect, test, vi } from 'vitest';
import { gqiDecoder } from '../../../src/hw/datapath/gqi/rx-decoder.js';
import type { RxBatch } from '../../../src/hw/datapath/rx-batch.js';
import { RxMetadata } from '../../../src/model/rx-metadata.js';
import { Layers } from '../../../src/packet/layers.js';
import { memoryOf } from '../../../src/util/bytes.js';
import { internetSum, ipFrame, range } from '../../support/frames.js';

const OFFSET = 3;
let seed = 1;
const below = (limit: number): number => (seed = (seed * 48_271) % 0x7fff_ffff) % limit;

/** Makes a TCP or UDP frame that may be damaged, padded, cut short or without a checksum. */
function randomFrame(): Uint8Array {
  const payload = Uint8Array.from(range(below(300)), () => below(256));
  const whole = ipFrame({ protocol: below(2) ? 'tcp' : 'udp', payload, id: below(0x1_0000) });
  const length = whole.length + (below(4) ? 0 : below(16) - 8);
  const frame = Uint8Array.from(range(length), (at) => whole[at] ?? below(256));
  if (below(8) === 0) frame.fill(0, 40, 42);
  if (below(2)) frame[below(below(2) ? 54 : length)] = below(256);
  return frame;
}

test('the fast paths for plain IPv4 agree with the general paths', () => {
  const frames = range(3000).map(randomFrame);
  const metadata = new RxMetadata();
  const inspect = (frame: Uint8Array) => {
    const memory = memoryOf(Uint8Array.of(...range(OFFSET), ...frame));
    metadata.inspect({ memory, offset: OFFSET, length: frame.length });
    const batch = {
      memoryOf: () => memory,
      offsets: [OFFSET],
      lengths: [frame.length],
      statusWord: () => internetSum(frame.subarray(14)),
    } as unknown as RxBatch;
    return { metadata: JSON.stringify(metadata), status: gqiDecoder.checksum(batch, 0) };
  };

  const fast = frames.map(inspect);
  const stub = vi.spyOn(Layers.prototype, 'parsePlainIpv4').mockReturnValue(false);
  const general = frames.map(inspect);
  stub.mockRestore();

  expect(fast).toEqual(general);
  expect(new Set(fast.map(({ status }) => status))).toEqual(new Set(['good', 'bad', 'unknown']));
});
