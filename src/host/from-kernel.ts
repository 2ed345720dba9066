// The path from the TAP to the NIC. A TSO frame stays whole, for the device to segment.
import { frameProblem, type Frame, type LengthProblem } from '../hw/datapath/frames.js';
import { memoryOf, type ByteRange } from '../util/bytes.js';
import { finishTso, TsoSegmenter } from '../packet/tso.js';

const cutter = new TsoSegmenter();

export interface NicFrames {
  /** The frames to send. They may share the TAP's buffer, so send them before the next read. */
  readonly frames: readonly Frame[];
  /** The number of frames on the wire after segmentation. */
  readonly segments: number;
}

/** Turns one read from the TAP into frames for the NIC. `mss` is 0 unless it is a TSO frame. */
export function framesForNic(
  frame: ByteRange,
  mss: number,
  mtu: number,
): NicFrames | LengthProblem {
  const data = frame.memory.bytes.subarray(frame.offset, frame.offset + frame.length);
  if (mss === 0) return frameProblem(data, mtu) ?? { frames: [data], segments: 1 };
  if (!cutter.open(frame, mss)) return 'too-long';
  const { layers, count: segments } = cutter;
  if (frameProblem(data.subarray(0, layers.payload + mss), mtu)) return 'too-long';
  if (!layers.ipv6Extension) return { frames: [{ data, mss }], segments };

  // The driver refuses to segment behind an IPv6 routing or options header, so segment here. The
  // kernel's checksum seed already covers the route's final destination.
  const frames = Array.from({ length: segments }, (_, index) => {
    const part = { memory: memoryOf(new Uint8Array(layers.payload + mss)), offset: 0, length: 0 };
    cutter.cut(index, 1, part);
    finishTso(part, layers);
    return part.memory.bytes.subarray(0, part.length);
  });
  return { frames, segments };
}
