/** A frame whose every byte follows from its number and length, so that a torn one shows. */
export function numbered(number, length = 64) {
  const frame = new Uint8Array(length);
  for (let at = 17; at < length; at++)
    frame[at] = (number * 31 + at * 7 + (at >> 8) + length) & 0xff;
  frame.set([2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 0x88, 0xb5, number >> 16, number >> 8, number]);
  return frame;
}

/** The number of a whole frame. Throws for a torn one. */
export function numberOf(frame) {
  const number = (frame[14] << 16) | (frame[15] << 8) | frame[16];
  if (Buffer.compare(frame, numbered(number, frame.length)) !== 0)
    throw new Error(`frame ${number} is torn`);
  return number;
}

export const range = (count, from = 0) => Array.from({ length: count }, (_, index) => from + index);
export const frames = (count, length = 64, from = 0) =>
  range(count, from).map((n) => numbered(n, length));
export const fromHex = (text) => Uint8Array.from(Buffer.from(text.replaceAll(/\s/g, ''), 'hex'));
export const toHex = (bytes) => Buffer.from(bytes).toString('hex');

// IP packets are built and checked here without the product's own code.

export function internetSum(bytes, seed = 0) {
  let sum = seed;
  for (let at = 0; at < bytes.length; at += 2) sum += bytes[at] * 256 + (bytes[at + 1] ?? 0);
  while (sum > 0xffff) sum = (sum & 0xffff) + Math.floor(sum / 0x10000);
  return sum;
}

/** Addresses are arrays of 4 or 16 bytes. `seed` leaves the pseudo-header sum in the checksum. */
export function ipFrame({
  protocol = 'udp',
  source = [10, 0, 0, 1],
  destination = [10, 0, 0, 2],
  sourcePort = 1000,
  destinationPort = 2000,
  payload = new Uint8Array(32),
  sequence = 1,
  flags = 0x10,
  id = 1,
  vlan = 0,
  seed = false,
} = {}) {
  const tcp = protocol === 'tcp';
  const number = tcp ? 6 : 17;
  const transport = Buffer.concat([Buffer.alloc(tcp ? 20 : 8), payload]);
  transport.writeUint16BE(sourcePort, 0);
  transport.writeUint16BE(destinationPort, 2);
  if (tcp) {
    transport.writeUint32BE(sequence >>> 0, 4);
    transport.set([0x50, flags, 0xff, 0xff], 12);
  } else transport.writeUint16BE(transport.length, 4);
  const pseudo = internetSum([...source, ...destination], number + transport.length);
  transport.writeUint16BE(
    seed ? pseudo : 0xffff - internetSum(transport, pseudo) || (tcp ? 0 : 0xffff),
    tcp ? 16 : 6,
  );

  const v4 = source.length === 4;
  const fixed = v4
    ? [0x45, 0, 0, 0, id >> 8, id & 0xff, 0x40, 0, 64, number, 0, 0]
    : [0x60, 0, 0, 0, 0, 0, number, 64];
  const ip = Buffer.from([...fixed, ...source, ...destination]);
  ip.writeUint16BE(transport.length + (v4 ? 20 : 0), v4 ? 2 : 4);
  if (v4) ip.writeUint16BE(0xffff - internetSum(ip), 10);
  const tag = vlan ? [0x81, 0, vlan >> 8, vlan & 0xff] : [];
  const ethernet = [2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, ...tag, ...(v4 ? [0x08, 0] : [0x86, 0xdd])];
  return new Uint8Array(Buffer.concat([Buffer.from(ethernet), ip, transport]));
}
