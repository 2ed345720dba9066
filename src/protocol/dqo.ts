// The DQO datapath. Descriptors and doorbells are little-endian.
import { bits, Struct, uint, type BitField } from './struct.js';

export const dqo = {
  /** The most bytes that any known driver puts in one DQO-QPL TX descriptor. */
  qplTxBuffer: 2048,
  alternateMissTagMask: 0x8000,
  maxBufferLength: 16383,
  maxDataDescriptors: 10,
  minPacketLength: 17,
  maxPacketLength: 9728,
  maxTsoLength: 262143,
  maxTsoHeader: 255,
  minMss: 88,
  maxMss: 9728,
  minReportEventInterval: 32,
  /** TX ring slots kept free, besides the slot that distinguishes a full ring from an empty one. */
  txRingGap: 4,
  reinjectionTimeoutSeconds: 1,
  tagQuarantineSeconds: 60,
  rxDoorbellMinBatch: 8,
  maxRscBuffers: 19,
  rxFormatId: 1,
  /** The device writes completions back only once it has this many bytes of them, or interrupts. */
  writebackBytes: 128,
  irqIntervalUnitMicroseconds: 2,
  irqRearm: 0x19,
  irqPolling: 0x40000018,
} as const;

export const dqoTxType = { generalContext: 0x04, tsoContext: 0x05, data: 0x0c } as const;
export const dqoCompletionType = { miss: 1, packet: 2, reinjection: 3, descriptor: 4 } as const;

export const dqoTxData = new Struct(16, 'little', {
  address: uint(0, 8),
  type: bits(8, 1, 0, 5),
  endOfPacket: bits(8, 1, 5),
  checksum: bits(8, 1, 6),
  reportEvent: bits(8, 1, 7),
  tag: uint(12, 2),
  length: bits(14, 2, 0, 14),
});

export const dqoTxTsoContext = new Struct(16, 'little', {
  payloadLength: bits(0, 4, 0, 24),
  mss: bits(4, 2, 0, 14),
  headerLength: uint(6, 1),
  type: bits(8, 1, 0, 5),
  tso: bits(8, 1, 5),
});

export const dqoTxGeneralContext = new Struct(16, 'little', {
  type: bits(8, 1, 0, 5),
  tso: bits(8, 1, 5),
});

export const dqoTxCompletion = new Struct(8, 'little', {
  queueId: bits(0, 2, 0, 11),
  type: bits(0, 2, 11, 3),
  generation: bits(0, 2, 15),
  tag: uint(2, 2),
  /** The TX ring's head index, which overlays the tag in a descriptor completion. */
  head: uint(2, 2),
});

export const dqoRxBuffer = new Struct(32, 'little', {
  bufferId: uint(0, 2),
  address: uint(8, 8),
  headerAddress: uint(16, 8),
});

export const dqoRxCompletion = new Struct(32, 'little', {
  formatId: bits(0, 1, 0, 4),
  loopback: bits(1, 1, 0),
  ipv6Extension: bits(1, 1, 1),
  error: bits(1, 1, 2),
  ptype: bits(2, 2, 0, 10),
  ipHeaderError: bits(2, 2, 10),
  udpLengthError: bits(2, 2, 11),
  rawChecksumInvalid: bits(2, 2, 12),
  length: bits(4, 2, 0, 14),
  generation: bits(4, 2, 14),
  bufferQueueId: bits(4, 2, 15),
  headerLength: bits(6, 2, 0, 10),
  rsc: bits(6, 2, 10),
  splitHeader: bits(6, 2, 11),
  done: bits(8, 1, 0),
  endOfPacket: bits(8, 1, 1),
  headerOverflow: bits(8, 1, 2),
  l3l4Processed: bits(8, 1, 3),
  ipChecksumError: bits(8, 1, 4),
  l4ChecksumError: bits(8, 1, 5),
  outerIpChecksumError: bits(8, 1, 6),
  outerUdpChecksumError: bits(8, 1, 7),
  timestampValid: bits(11, 1, 0),
  bufferId: uint(12, 2),
  rawChecksum: uint(14, 2),
  /** The segment size of a coalesced (RSC) packet, which overlays the raw checksum. */
  rscSegmentLength: uint(14, 2),
  hash: uint(16, 4),
  timestamp: uint(28, 4),
});

export const dqoIrqDoorbell = new Struct(4, 'little', {
  enable: bits(0, 4, 0),
  clearPending: bits(0, 4, 1),
  /** 0 sets the moderation interval from `interval`; 3 keeps the previous interval. */
  update: bits(0, 4, 3, 2),
  interval: bits(0, 4, 5, 12),
  noInterruptMode: bits(0, 4, 30),
});

/**
 * How many packets may be in flight without overrunning the TX completion ring. A packet can cause
 * two completions (a miss and a re-injection), and every 32 descriptors can cause one more.
 */
export function txTagLimit(ringSize: number, completionRingSize: number): number {
  return Math.floor((completionRingSize - ringSize / dqo.minReportEventInterval) / 2);
}

/** A field's mask within the aligned 32-bit word that holds it, for code that moves whole words. */
export function maskInWord({ mask, offset }: BitField): number {
  return mask << (8 * (offset % 4));
}
