// A packet socket sees frames as the kernel has them, before offloads are done or after they have
// merged some. This makes of them what a cable would have carried.
import { fillChecksums, pseudoHeaderSum, transportChecksumOffset } from '../../packet/checksum.js';
import { ipProtocol, Layers, readUint16 } from '../../packet/layers.js';
import { segment } from '../../packet/segment.js';
import { bytesOf, wireFrameOf, type WireFrame } from '../wire.js';

const layers = new Layers();

/**
 * May change `captured`, and return it. Returns no frame for a merged one that cannot be taken apart:
 * libpcap does not say where its datagrams ended.
 */
export function undoOffloads(captured: WireFrame, linkMtu: number, deviceMtu: number): WireFrame[] {
  const { memory, offset, length } = captured;
  layers.parse(memory.bytes, offset, length);
  if (length - layers.l3 > linkMtu)
    return takeApart(bytesOf(captured), linkMtu, deviceMtu).map(wireFrameOf);
  if (checksumIsUnfinished(memory.bytes, offset)) fillChecksums(bytesOf(captured), layers);
  return [captured];
}

function takeApart(frame: Uint8Array, linkMtu: number, deviceMtu: number): Uint8Array[] {
  // Beyond 64 KiB, the length field is zero.
  layers.parse(frame, 0, frame.length, false);
  if (layers.carries(ipProtocol.udp)) return [];
  const mss = Math.min(linkMtu, deviceMtu) - (layers.payload - layers.l3);
  return layers.carries(ipProtocol.tcp) && mss > 0 ? segment(frame, layers, mss) : [frame];
}

/** The kernel leaves the sum of the pseudo-header there. Any other wrong checksum stays wrong. */
function checksumIsUnfinished(bytes: Uint8Array, start: number): boolean {
  if (!layers.carries(ipProtocol.tcp) && !layers.carries(ipProtocol.udp)) return false;
  const field = readUint16(bytes, start + layers.l4 + transportChecksumOffset(layers));
  return field === pseudoHeaderSum(bytes, start, layers, layers.ipEnd - layers.l4);
}
