import { viewOf } from '../../util/bytes.js';
import { checkInteger } from '../../util/checks.js';
import { buildUdp } from '../../net/packet/index.js';

const HEADERS = 42;
const MIN_LENGTH = HEADERS + 4;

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
    const payload = new Uint8Array(length - HEADERS);
    return Array.from({ length: count }, () => {
      viewOf(payload.fill(++serial)).setUint32(0, serial);
      return buildUdp({
        from: { mac: '02:00:00:00:00:01', ip: '10.0.0.1', port: 1024 + (serial % flows) },
        to: { mac: '02:00:00:00:00:02', ip: '10.0.0.2', port: 9 },
        payload,
      });
    });
  };
}
