import { buildUdp } from '../../packet/builders.js';
import { viewOf } from '../../util/bytes.js';
import { checkInteger } from '../../util/checks.js';
import { finishFrame } from '../../packet/segment.js';

const HEADERS = 42;
const SOURCE_PORT = 34;
const MIN_LENGTH = HEADERS + 4;

const headers = buildUdp({
  from: { mac: '02:00:00:00:00:01', ip: '10.0.0.1', port: 0 },
  to: { mac: '02:00:00:00:00:02', ip: '10.0.0.2', port: 9 },
});

export interface FrameShape {
  /** From 46 up. Default: 64. */
  readonly length?: number;
  /** How many UDP flows to spread them over. Default: 1. */
  readonly flows?: number;
}

/** Returns a maker of UDP frames, no two of them alike, so that a repeated or torn one shows. */
export function frameMaker(): (count: number, shape?: FrameShape) => Uint8Array[] {
  let serial = 0;
  return (count, { length = 64, flows = 1 } = {}) => {
    checkInteger('length', length, MIN_LENGTH, 0xffff);
    checkInteger('flows', flows, 1, 0x8000);
    return Array.from({ length: count }, () => {
      const frame = new Uint8Array(length).fill(++serial);
      const view = viewOf(frame);
      frame.set(headers);
      view.setUint16(SOURCE_PORT, 1024 + (serial % flows));
      view.setUint32(HEADERS, serial);
      finishFrame(frame);
      return frame;
    });
  };
}
