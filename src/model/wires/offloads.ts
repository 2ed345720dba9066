// A packet socket sees frames as the kernel holds them: before TX offloads have run, or after RX
// offloads have merged them. This file turns them into the frames that a cable would have carried.
import type { KernelFrame } from '../../platform/os/packet-ring.js';
import { ETHER_TYPE_OFFSET, VLAN_TAG } from '../../packet/ethernet.js';
import { ipProtocol, Layers } from '../../packet/layers.js';
import { withoutJumboOption } from '../../packet/oversize.js';
import { fixChecksums } from '../../packet/rewrite/fix-checksums.js';
import { segmentFrame, segmentKeepingCwr, TCP_FLAGS, tcpFlag } from '../../packet/segment.js';
import { applyVnetHeader, VNET_HEADER, type Segmentation } from '../../packet/vnet.js';
import { memoryOf } from '../../util/bytes.js';
import { frameBytes } from '../wire.js';

const layers = new Layers();

/**
 * Appends to `frames` the frames that `captured` stands for, and may change `captured` in place.
 * Returns false for segments that were merged inside a tunnel, which cannot be parted.
 */
export function undoOffloads(captured: KernelFrame, frames: KernelFrame[]): boolean {
  const cut = applyVnetHeader(captured, captured.offset - VNET_HEADER);
  const { tag } = captured;
  if (tag !== 0) {
    // The MAC addresses move back into the virtio-net header, which has now been read.
    const { bytes, view } = captured.memory;
    bytes.copyWithin(
      captured.offset - VLAN_TAG,
      captured.offset,
      captured.offset + ETHER_TYPE_OFFSET,
    );
    captured.offset -= VLAN_TAG;
    captured.length += VLAN_TAG;
    view.setUint32(captured.offset + ETHER_TYPE_OFFSET, tag);
  }
  if (cut === undefined) return frames.push(captured) > 0;
  const segments = segmentsOf(frameBytes(captured), cut, tag === 0 ? 0 : VLAN_TAG);
  for (const segment of segments)
    frames.push({ ...captured, memory: memoryOf(segment), offset: 0, length: segment.length });
  return segments.length > 0;
}

function segmentsOf(
  merged: Uint8Array,
  { mss, l4, isClassicEcn }: Segmentation,
  tagLength: number,
): Uint8Array[] {
  // The IP length field is ignored, because it is zero in a packet over 64 KiB.
  layers.parse(merged, 0, merged.length, false);
  const isTcp = layers.carries(ipProtocol.tcp);
  const isOutermost = l4 === undefined || l4 + tagLength === layers.l4;
  if (!isOutermost || !(isTcp || layers.carries(ipProtocol.udp))) return [];
  const frame = layers.ipVersion === 6 ? withoutJumboOption(merged, layers.l3) : merged;
  layers.parse(frame, 0, frame.length, false);
  const keepsCwr = isTcp && !isClassicEcn && frame[layers.l4 + TCP_FLAGS]! & tcpFlag.cwr;
  const segments = (keepsCwr ? segmentKeepingCwr : segmentFrame)(frame, layers, mss);
  // Only `fixChecksums` follows a routing header to the address that the checksum covers.
  if (layers.ipv6Extension) segments.forEach(fixChecksums);
  return segments;
}
