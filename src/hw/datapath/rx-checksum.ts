import {
  ipChecksumIsRight,
  transportChecksumIsRight,
  transportChecksumOffset,
} from '../../packet/checksum.js';
import { Layers } from '../../packet/layers.js';
import type { ChecksumStatus, RxBatch } from './rx-batch.js';

const layers = new Layers();

/** Good until the next call. */
export function layersOf(batch: RxBatch, index: number): Layers {
  return layers.parse(batch.memoryOf(index).bytes, batch.offsets[index]!, batch.lengths[index]!);
}

/** Linux checks again what the device calls bad, so a device may say that of a good packet. */
export function recheck(batch: RxBatch, index: number): ChecksumStatus {
  const { bytes } = batch.memoryOf(index);
  const start = batch.offsets[index]!;
  const isRight =
    transportChecksumOffset(layersOf(batch, index)) >= 0 &&
    ipChecksumIsRight(bytes, start, layers) &&
    transportChecksumIsRight(bytes, start, layers);
  return isRight ? 'good' : 'bad';
}
