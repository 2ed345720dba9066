import { layersOf } from './headers.js';
import { extensionType } from './ip-extensions.js';
import { ipProtocol, IPV6_HEADER, IPV6_NEXT_HEADER } from './layers.js';
import { segmentCount } from './segment.js';

const JUMBO_HEADER = 8;
const JUMBO_OPTION = 0xc2;

export interface Oversize {
  readonly data: Uint8Array;
  readonly mss: number;
  /** How many frames it becomes. */
  readonly segments: number;
}

/**
 * A host that offloads segmentation captures TCP packets that its wire never carried. This gives
 * such a packet back to the device to cut up. Anything else over the MTU cannot be sent.
 */
export function forSegmentation(frame: Uint8Array, mtu: number): Oversize | undefined {
  const layers = layersOf(frame);
  if (!layers.carries(ipProtocol.tcp) || !layers.complete) return undefined;
  const { l3, payload, ipEnd, ipVersion } = layers;
  // A frame check sequence, or any other trailer, must not become part of the TCP stream.
  const whole = frame.subarray(0, ipEnd);
  const data = ipVersion === 6 ? withoutJumboOption(whole, l3) : whole;
  const mss = mtu - (payload - l3) + (whole.length - data.length);
  if (mss <= 0) return undefined;
  return { data, mss, segments: segmentCount(whole, layers, mss) };
}

/** Linux gives the length of a packet over 64 KiB in an option, which is wrong for its segments. */
function withoutJumboOption(frame: Uint8Array, l3: number): Uint8Array {
  const at = l3 + IPV6_HEADER;
  const hasOption =
    frame[l3 + IPV6_NEXT_HEADER] === extensionType.hopByHop &&
    frame[at + 1] === 0 &&
    frame[at + 2] === JUMBO_OPTION;
  if (!hasOption) return frame;
  const data = new Uint8Array(frame.length - JUMBO_HEADER);
  data.set(frame.subarray(0, at));
  data.set(frame.subarray(at + JUMBO_HEADER), at);
  data[l3 + IPV6_NEXT_HEADER] = frame[at]!;
  return data;
}
