/** UDP without checksums, whose every byte follows from its flow and number. Some span two buffers. */
export function ipFrame(flow, number, order) {
  const length = number % 50 === 0 ? 3000 : 60 + (number % 200);
  const bytes = new Uint8Array(length).fill(flow * 7 + number).fill(0, 0, 48);
  const view = new DataView(bytes.buffer);
  bytes.set([0x08, 0x00, 0x45], 12);
  bytes.set([64, 17, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2], 22);
  view.setUint16(16, length - 14);
  view.setUint16(34, flow);
  view.setUint16(38, length - 34);
  bytes[42] = order;
  view.setUint32(44, number);
  return bytes;
}
