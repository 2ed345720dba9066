import { buildUdp } from '../../packet/builders.js';
import { viewOf } from '../../util/bytes.js';
import { checkInteger } from '../../util/checks.js';
import { fillLengthsAndChecksums } from '../../packet/segment.js';

const HEADERS_LENGTH = 42;
const SOURCE_PORT_OFFSET = 34;
const MIN_LENGTH = HEADERS_LENGTH + 4;

const headers = buildUdp({
  from: { mac: '02:00:00:00:00:01', ip: '10.0.0.1', port: 0 },
  to: { mac: '02:00:00:00:00:02', ip: '10.0.0.2', port: 9 },
});

/** The options of a script's `frames` function. */
export interface FrameShape {
  /** The length of each frame, from 46 to 65,535 bytes. Default: 64. */
  readonly length?: number;
  /** The number of UDP flows to spread the frames over, from 1 to 32,768. Default: 1. */
  readonly flows?: number;
}

/** Returns a function that builds unique UDP frames, so that duplicates and corruption show up. */
export function frameBuilder(): (count: number, shape?: FrameShape) => Uint8Array[] {
  let serial = 0;
  return (count, { length = 64, flows = 1 } = {}) => {
    checkInteger('length', length, MIN_LENGTH, 0xffff);
    checkInteger('flows', flows, 1, 0x8000);
    return Array.from({ length: count }, () => {
      const frame = new Uint8Array(length).fill(++serial);
      const view = viewOf(frame);
      frame.set(headers);
      view.setUint16(SOURCE_PORT_OFFSET, 1024 + (serial % flows));
      view.setUint32(HEADERS_LENGTH, serial);
      fillLengthsAndChecksums(frame);
      return frame;
    });
  };
}
