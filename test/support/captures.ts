// Builds capture files by hand, sharing no code with the reader and writer under test.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import {
  openCapture,
  type CapturedFrame,
  type CaptureReader,
  type OpenCaptureOptions,
} from 'gvnic/capture';
import { onTestFinished } from 'vitest';

export interface TestPacket {
  readonly data: Uint8Array;
  /** On the wire. */
  readonly length?: number;
  readonly seconds?: number;
  readonly fraction?: number;
}

export function hex(text: string): Buffer {
  return Buffer.from(text.replaceAll(/\s/g, ''), 'hex');
}

export function toHex(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString('hex');
}

/** A frame of at least 18 bytes that carries its number, and whose every byte depends on it. */
export function numberedFrame(number: number, length = 60): Buffer {
  const frame = Buffer.alloc(length);
  hex('020000000002 020000000001 88b5').copy(frame);
  frame.writeUInt32BE(number, 14);
  for (let at = 18; at < length; at++) frame[at] = Math.imul(number + 1, at * 0x9e3779b1) >>> 24;
  return frame;
}

export function numberedFrames(count: number, length?: number): Buffer[] {
  return Array.from({ length: count }, (_, number) => numberedFrame(number, length));
}

function integers(bigEndian: boolean, size: 2 | 4, values: number[]): Buffer {
  const bytes = Buffer.alloc(values.length * size);
  values.forEach((value, index) =>
    bytes[bigEndian ? 'writeUIntBE' : 'writeUIntLE'](value, index * size, size),
  );
  return bytes;
}

export function pcapRecord(packet: Uint8Array | TestPacket, bigEndian = false): Buffer {
  const described: TestPacket = packet instanceof Uint8Array ? { data: packet } : packet;
  const { data, length = data.length, seconds = 0, fraction = 0 } = described;
  return Buffer.concat([integers(bigEndian, 4, [seconds, fraction, data.length, length]), data]);
}

export function pcapFile(
  packets: readonly (Uint8Array | TestPacket)[],
  { link = 1, bigEndian = false, nanoseconds = false, version = [2, 4] } = {},
): Buffer {
  return Buffer.concat([
    integers(bigEndian, 4, [nanoseconds ? 0xa1b23c4d : 0xa1b2c3d4]),
    integers(bigEndian, 2, version),
    integers(bigEndian, 4, [0, 0, 262_144, link]),
    ...packets.map((packet) => pcapRecord(packet, bigEndian)),
  ]);
}

/** The blocks of a pcapng file, in one byte order. */
export function pcapngBlocks(bigEndian = false) {
  const u16 = (...values: number[]) => integers(bigEndian, 2, values);
  const u32 = (...values: number[]) => integers(bigEndian, 4, values);
  const padded = (bytes: Uint8Array) => Buffer.concat([bytes, Buffer.alloc(-bytes.length & 3)]);
  const block = (type: number, ...parts: Uint8Array[]) => {
    const body = padded(Buffer.concat(parts));
    return Buffer.concat([u32(type, body.length + 12), body, u32(body.length + 12)]);
  };
  const timed = (data: Uint8Array, ticks: bigint, length: number) => [
    u32(Number(ticks >> 32n), Number(ticks & 0xffff_ffffn), data.length, length),
    padded(data),
  ];
  const option = (code: number, value: Uint8Array) =>
    Buffer.concat([u16(code, value.length), padded(value)]);
  return {
    block,
    option,
    section: () => block(0x0a0d0d0a, u32(0x1a2b3c4d), u16(1, 0), Buffer.alloc(8, 0xff)),
    interface: ({ link = 1, snapLength = 0, options = [] as Buffer[] } = {}) =>
      block(1, u16(link, 0), u32(snapLength), ...options),
    enhanced: (data: Uint8Array, { id = 0, ticks = 0n, length = data.length, flags = 0 } = {}) =>
      block(
        6,
        u32(id),
        ...timed(data, ticks, length),
        option(1, Buffer.from('a comment')),
        ...(flags ? [option(2, u32(flags))] : []),
      ),
    obsolete: (data: Uint8Array, { id = 0, ticks = 0n } = {}) =>
      block(2, u16(id, 7), ...timed(data, ticks, data.length)),
    simple: (data: Uint8Array, length = data.length) => block(3, u32(length), data),
  };
}

/** The packets of a little-endian pcap file. Throws unless it ends where a packet does. */
export function* pcapPackets(file: Buffer): Generator<Buffer> {
  if (file.readUInt32LE(0) !== 0xa1b2c3d4) throw new Error('Not a little-endian pcap file.');
  for (let at = 24; at !== file.length;) {
    const end = at + 16 + file.readUInt32LE(at + 8);
    if (end > file.length) throw new Error('The pcap file is cut off.');
    yield file.subarray(at + 16, end);
    at = end;
  }
}

/** Yields `bytes` in pieces whose sizes go round `sizes`. */
export async function* chunked(bytes: Uint8Array, sizes = [Infinity]): AsyncGenerator<Uint8Array> {
  for (let at = 0, turn = 0; at < bytes.length; turn++) {
    yield bytes.subarray(at, (at += sizes[turn % sizes.length]!));
  }
}

export async function readAll(
  from: string | Uint8Array | AsyncIterable<Uint8Array>,
  options?: OpenCaptureOptions,
): Promise<{ reader: CaptureReader; frames: CapturedFrame[]; hexes: string[] }> {
  const reader = await openCapture(from instanceof Uint8Array ? chunked(from) : from, options);
  const frames: CapturedFrame[] = [];
  for await (const frame of reader) frames.push(frame);
  return { reader, frames, hexes: frames.map(({ data }) => toHex(data)) };
}

/** A directory that is deleted when the current test ends. */
export function scratchDirectory(): string {
  const directory = mkdtempSync(join(tmpdir(), 'gvnic-test-'));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true }));
  return directory;
}
