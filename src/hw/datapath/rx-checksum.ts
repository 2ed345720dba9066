import {
  ipChecksumIsRight,
  transportChecksumIsRight,
  transportChecksumOffset,
} from '../../packet/checksum.js';
import { Layers } from '../../packet/layers.js';
import type { ChecksumStatus, RxBatch } from './rx-batch.js';

const layers = new Layers();

/** Parses a packet of the batch. The result is shared, and is valid only until the next call. */
export function parseReceivedPacket(batch: RxBatch, index: number): Layers {
  return layers.parse(batch.memoryOf(index).bytes, batch.offsets[index]!, batch.lengths[index]!);
}

/**
 * Verifies a packet's checksums in software. Linux does the same whenever the device reports a bad
 * checksum, so a device can get away with reporting a good packet as bad.
 */
export function recheckChecksums(batch: RxBatch, index: number): ChecksumStatus {
  const { bytes } = batch.memoryOf(index);
  const start = batch.offsets[index]!;
  const isRight =
    transportChecksumOffset(parseReceivedPacket(batch, index)) >= 0 &&
    ipChecksumIsRight(bytes, start, layers) &&
    transportChecksumIsRight(bytes, start, layers);
  return isRight ? 'good' : 'bad';
}
