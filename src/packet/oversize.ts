import { parseCapturedFrame } from './headers.js';
import { extensionType } from './ip-extensions.js';
import { ipProtocol, IPV6_HEADER, IPV6_NEXT_HEADER } from './layers.js';
import { segmentCount } from './segment.js';

const JUMBO_HEADER = 8;
const JUMBO_OPTION = 0xc2;

export interface OversizeFrame {
  readonly data: Uint8Array;
  readonly mss: number;
  /** The number of frames that segmentation will make. */
  readonly segments: number;
}

/**
 * Prepares a captured TCP packet that exceeds the MTU for the device to segment. A host with
 * segmentation offload captures such packets, although its wire never carried them. Returns
 * undefined for any other oversize frame, which cannot be sent.
 */
export function asTsoFrame(frame: Uint8Array, mtu: number): OversizeFrame | undefined {
  const layers = parseCapturedFrame(frame);
  if (!layers.carries(ipProtocol.tcp) || !layers.complete) return undefined;
  const { l3, payload, ipEnd, ipVersion } = layers;
  // A frame check sequence, or any other trailer, must not become part of the TCP stream.
  const whole = frame.subarray(0, ipEnd);
  const data = ipVersion === 6 ? withoutJumboOption(whole, l3) : whole;
  const mss = mtu - (payload - l3) + (whole.length - data.length);
  if (mss <= 0) return undefined;
  return { data, mss, segments: segmentCount(whole, layers, mss) };
}

/**
 * Removes the Jumbo Payload option, in which Linux gives the length of a packet over 64 KiB. That
 * length would be wrong in the packet's segments.
 */
export function withoutJumboOption(frame: Uint8Array, l3: number): Uint8Array {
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
