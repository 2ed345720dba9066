import type { Frame } from '../../../hw/datapath/frames.js';
import { buildTcp, buildUdp } from '../../../packet/builders.js';
import { transportChecksumOffset } from '../../../packet/checksum.js';
import { Layers } from '../../../packet/layers.js';
import { segmentFrame } from '../../../packet/segment.js';
import type { ChaosSegments } from './actions.js';

const addresses = { 4: ['10.0.0.1', '10.0.0.2'], 6: ['2001:db8::1', '2001:db8::2'] } as const;

/** Builds a frame with a wrong L4 checksum, so that only a working offload can make it right. */
export function buildOffloadFrame(shape: ChaosSegments, serial: number): Frame {
  const { data, layers } = buildLargePacket(shape, serial);
  data[layers.l4 + transportChecksumOffset(layers)]! ^= 0x5a;
  return shape.mss > 0 ? { data, mss: shape.mss } : { data, fillChecksums: true };
}

export function buildSegments(shape: ChaosSegments, serial: number): Uint8Array[] {
  const { data, layers } = buildLargePacket(shape, serial);
  return segmentFrame(data, layers, shape.mss);
}

function buildLargePacket(
  { protocol, ip, vlan, length }: ChaosSegments,
  serial: number,
): { data: Uint8Array; layers: Layers } {
  const payload = new Uint8Array(length);
  // The payload does not repeat, so a segment that is cut at the wrong offset is detected.
  for (let at = 0; at < length; at++) payload[at] = Math.imul(at + 1, at + 0x9e3779b1) >>> 24;
  const fields = {
    from: { mac: '02:00:00:00:00:01', ip: addresses[ip][0], port: 2000 + serial },
    to: { mac: '0a:00:00:00:00:02', ip: addresses[ip][1], port: 80 },
    ...(vlan && { vlan: 5 }),
    payload,
  };
  const data =
    protocol === 'udp' ? buildUdp(fields) : buildTcp({ ...fields, flags: ['ack', 'psh'] });
  return { data, layers: new Layers().parse(data, 0, data.length) };
}
