// The GQI datapath. Descriptors, doorbells and counters are big-endian.
import { bits, Struct, uint } from './struct.js';

export const gqi = {
  /** The largest GQI-QPL ring. DPDK applies this limit whatever the device advertises. */
  maxQplRing: 2048,
  /** The frame starts this far into a packet's first RX buffer. */
  rxPad: 2,
  fifoAlignment: 64,
  firstSequence: 1,
  lastSequence: 7,
  irqMask: 0x40000000,
  irqRearm: 0xa0000000,
} as const;

export const gqiTxType = { standard: 0, tso: 1, segment: 2, metadata: 3 } as const;

export const gqiPathHash = { none: 0, l4: 1 } as const;

export const gqiTxPacket = new Struct(16, 'big', {
  type: bits(0, 1, 4, 4),
  checksum: bits(0, 1, 0),
  timestamp: bits(0, 1, 2),
  /** The offset of the checksum in the L4 header. All header offsets are in 2-byte units. */
  checksumOffset: uint(1, 1),
  l4Offset: uint(2, 1),
  descriptorCount: uint(3, 1),
  packetLength: uint(4, 2),
  segmentLength: uint(6, 2),
  segmentAddress: uint(8, 8),
});

export const gqiTxMetadata = new Struct(16, 'big', {
  type: bits(0, 1, 4, 4),
  subtype: bits(0, 1, 0, 4),
  pathState: bits(1, 1, 0, 4),
  hashType: bits(1, 1, 4, 4),
  pathHash: uint(4, 4),
});

export const gqiTxSegment = new Struct(16, 'big', {
  type: bits(0, 1, 4, 4),
  ipv6: bits(0, 1, 1),
  l3Offset: uint(1, 1),
  mss: uint(4, 2),
  segmentLength: uint(6, 2),
  segmentAddress: uint(8, 8),
});

export const gqiRxSlot = new Struct(8, 'big', { address: uint(0, 8) });

export const gqiRxDescriptor = new Struct(64, 'big', {
  rssHash: uint(48, 4),
  mss: uint(52, 2),
  headerLength: uint(56, 1),
  headerOffset: uint(57, 1),
  checksum: uint(58, 2),
  length: uint(60, 2),
  sequence: bits(62, 2, 0, 3),
  ipFragment: bits(62, 2, 6),
  ipv4: bits(62, 2, 7),
  ipv6: bits(62, 2, 8),
  tcp: bits(62, 2, 9),
  udp: bits(62, 2, 10),
  error: bits(62, 2, 11),
  continues: bits(62, 2, 13),
});

export const gqiIrqDoorbell = new Struct(4, 'big', {
  event: bits(0, 4, 29),
  mask: bits(0, 4, 30),
  ack: bits(0, 4, 31),
});

/** RX sequence numbers run 1 to 7, whatever the ring size. Zero marks a slot never written. */
export function nextSequence(sequence: number): number {
  return sequence === 7 ? 1 : sequence + 1;
}
