// The bridge's way from the TAP to the NIC. A TSO frame stays whole, for the device to cut.
import { frameProblem, type Frame } from '../hw/datapath/frames.js';
import { memoryOf, type Span } from '../util/bytes.js';
import { finishTso, TsoCutter } from '../packet/tso.js';

const cutter = new TsoCutter();

export interface Taken {
  /** What to send. They share the memory that was read, so send them before the next read. */
  readonly frames: readonly Frame[];
  /** How many frames a cable would carry. */
  readonly segments: number;
}

/** `mss` is that of a TSO frame, or else 0. */
export function framesOf(frame: Span, mss: number, mtu: number): Taken | 'too-short' | 'too-long' {
  const data = frame.memory.bytes.subarray(frame.offset, frame.offset + frame.length);
  if (mss === 0) return frameProblem(data, mtu) ?? { frames: [data], segments: 1 };
  if (!cutter.open(frame, mss)) return 'too-long';
  const { layers, count: segments } = cutter;
  if (frameProblem(data.subarray(0, layers.payload + mss), mtu)) return 'too-long';
  if (!layers.ipv6Extension) return { frames: [{ data, mss }], segments };

  // Only the kernel's seed tells where a routing header leads.
  const frames = Array.from({ length: segments }, (_, index) => {
    const part = { memory: memoryOf(new Uint8Array(layers.payload + mss)), offset: 0, length: 0 };
    cutter.cut(index, 1, part);
    finishTso(part, layers);
    return part.memory.bytes.subarray(0, part.length);
  });
  return { frames, segments };
}
