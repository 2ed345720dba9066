import { viewOf } from '../util/bytes.js';
import { fillChecksums } from './checksum.js';
import { ipProtocol, IPV6_HEADER, Layers, writeUint16 } from './layers.js';

export const tcpFlag = {
  fin: 0x01,
  syn: 0x02,
  rst: 0x04,
  psh: 0x08,
  ack: 0x10,
  urg: 0x20,
  ece: 0x40,
  cwr: 0x80,
} as const;
export const TCP_SEQUENCE = 4;
export const TCP_FLAGS = 13;
export const IPV4_LENGTH = 2;
export const IPV6_LENGTH = 4;
export const IPV4_ID = 4;
const UDP_LENGTH = 4;

const scratch = new Layers();

/** Makes the length fields of a TCP or UDP frame agree with the bytes that it has. */
export function setLengths(frame: Uint8Array, layers: Layers): void {
  const { l3, l4, ipVersion } = layers;
  if (ipVersion === 4) writeUint16(frame, l3 + IPV4_LENGTH, frame.length - l3);
  else writeUint16(frame, l3 + IPV6_LENGTH, frame.length - l3 - IPV6_HEADER);
  if (layers.carries(ipProtocol.udp)) writeUint16(frame, l4 + UDP_LENGTH, frame.length - l4);
}

/** The same, and its checksums. */
export function finishFrame(frame: Uint8Array): void {
  const layers = scratch.parse(frame, 0, frame.length, false);
  setLengths(frame, layers);
  fillChecksums(frame, layers);
}

/** Cuts a TCP or UDP frame into frames of `mss` payload bytes, as segmentation offload does. */
export function segment(frame: Uint8Array, layers: Layers, mss: number, idStep = 1): Uint8Array[] {
  const { l3, l4, payload, ipVersion, protocol } = layers;
  const count = Math.max(1, Math.ceil((frame.length - payload) / mss));
  return Array.from({ length: count }, (_, index) => {
    const data = frame.subarray(payload + index * mss, payload + (index + 1) * mss);
    const piece = new Uint8Array(payload + data.length);
    piece.set(frame.subarray(0, payload));
    piece.set(data, payload);
    const view = viewOf(piece);
    if (ipVersion === 4)
      view.setUint16(l3 + IPV4_ID, view.getUint16(l3 + IPV4_ID) + index * idStep);
    if (protocol === ipProtocol.tcp) {
      view.setUint32(l4 + TCP_SEQUENCE, view.getUint32(l4 + TCP_SEQUENCE) + index * mss);
      if (index > 0) piece[l4 + TCP_FLAGS]! &= ~tcpFlag.cwr;
      if (index < count - 1) piece[l4 + TCP_FLAGS]! &= ~(tcpFlag.fin | tcpFlag.psh);
    }
    finishFrame(piece);
    return piece;
  });
}
