// A packet socket sees frames as the kernel holds them: before TX offloads have run, or after RX
// offloads have merged them. This file turns them into the frames that a cable would have carried.
import { fillChecksums, pseudoHeaderSum, transportChecksumOffset } from '../../packet/checksum.js';
import { ipProtocol, Layers, readUint16 } from '../../packet/layers.js';
import { segmentFrame } from '../../packet/segment.js';
import { frameBytes, wireFrameOf, type WireFrame } from '../wire.js';

const layers = new Layers();

/**
 * Returns the frames that `captured` stands for. It may change `captured` in place and return it. A
 * merged UDP frame gives no frames, because libpcap does not say where its datagrams ended.
 */
export function undoOffloads(captured: WireFrame, linkMtu: number, deviceMtu: number): WireFrame[] {
  const { memory, offset, length } = captured;
  layers.parse(memory.bytes, offset, length);
  if (length - layers.l3 > linkMtu)
    return splitMergedFrame(frameBytes(captured), linkMtu, deviceMtu).map(wireFrameOf);
  if (checksumIsUnfinished(memory.bytes, offset)) fillChecksums(frameBytes(captured), layers);
  return [captured];
}

function splitMergedFrame(frame: Uint8Array, linkMtu: number, deviceMtu: number): Uint8Array[] {
  // The IP length field is ignored, because it is zero in a packet over 64 KiB.
  layers.parse(frame, 0, frame.length, false);
  if (layers.carries(ipProtocol.udp)) return [];
  const mss = Math.min(linkMtu, deviceMtu) - (layers.payload - layers.l3);
  return layers.carries(ipProtocol.tcp) && mss > 0 ? segmentFrame(frame, layers, mss) : [frame];
}

/**
 * Whether the checksum field holds the pseudo-header's sum, which the kernel leaves there for
 * offload. Any other wrong checksum must stay wrong.
 */
function checksumIsUnfinished(bytes: Uint8Array, start: number): boolean {
  if (!layers.carries(ipProtocol.tcp) && !layers.carries(ipProtocol.udp)) return false;
  const field = readUint16(bytes, start + layers.l4 + transportChecksumOffset(layers));
  return field === pseudoHeaderSum(bytes, start, layers, layers.ipEnd - layers.l4);
}
