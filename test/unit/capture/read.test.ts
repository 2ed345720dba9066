import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { openCapture } from 'gvnic/capture';
import { describe, expect, test } from 'vitest';
import {
  chunked,
  hex,
  numberedFrame,
  numberedFrames,
  pcapFile,
  pcapngBlocks,
  readAll,
  scratchDirectory,
  toHex,
} from '../../support/captures.js';

const frames = [numberedFrame(0, 60), numberedFrame(1, 61), numberedFrame(2, 1514)] as const;
const hexes = frames.map(toHex);
const le = pcapngBlocks();
const be = pcapngBlocks(true);
const ng = (...blocks: Uint8Array[]) => Buffer.concat([le.section(), le.interface(), ...blocks]);
const times = (read: Awaited<ReturnType<typeof readAll>>) =>
  read.frames.map(({ seconds, nanoseconds }) => [seconds, nanoseconds]);
const refusal = (message: RegExp, code = 'bad-capture') => ({
  code,
  message: expect.stringMatching(message),
});

describe('pcap', () => {
  test('reads literal bytes', async () => {
    const read = await readAll(
      hex(`a1b2c3d4 0002 0004 00000000 00000000 0000ffff 00000001
           65000000 0001e240 00000010 00000010 ffffffffffff 020000000001 0806 abcd`),
    );
    expect(read.hexes).toEqual(['ffffffffffff0200000000010806abcd']);
    expect(times(read)).toEqual([[0x65000000, 123_456_000]]);
    expect(read.reader).toMatchObject({ format: 'pcap', truncated: false, converted: 0 });
  });

  test.each([
    [false, false, 999_999_000],
    [true, false, 999_999_000],
    [false, true, 999_999],
    [true, true, 999_999],
  ])('reads big-endian %s, nanoseconds %s', async (bigEndian, nanoseconds, expected) => {
    const packets = frames.map((data) => ({ data, seconds: 0xf0000000, fraction: 999_999 }));
    const read = await readAll(pcapFile(packets, { bigEndian, nanoseconds }));
    expect(read.hexes).toEqual(hexes);
    expect(times(read)[2]).toEqual([0xf0000000, expected]);
  });

  test('carries a fraction that runs past a second', async () => {
    const read = await readAll(pcapFile([{ data: frames[0], seconds: 5, fraction: 2_000_001 }]));
    expect(times(read)).toEqual([[7, 1000]]);
  });

  test('skips and counts packets that are snapped or have no whole header', async () => {
    const file = pcapFile([{ data: frames[0], length: 61 }, hex(''), hex('0102'), frames[1]]);
    const { hexes: got, reader } = await readAll(file);
    expect(got).toEqual([hexes[1]]);
    expect(reader.skipped).toEqual({ snapped: 1, foreignLink: 0, tooShort: 2 });
  });
});

describe('pcapng', () => {
  test('reads literal bytes', async () => {
    const read = await readAll(
      hex(`0a0d0d0a 1c000000 4d3c2b1a 0100 0000 ffffffffffffffff 1c000000
           01000000 14000000 0100 0000 00000000 14000000
           06000000 30000000 00000000 01000000 02000000 0f000000 0f000000
           ffffffffffff 020000000001 0806 ab 00 30000000`),
    );
    expect(read.hexes).toEqual(['ffffffffffff0200000000010806ab']);
    expect(times(read)).toEqual([[4294, 967_298_000]]);
    expect(read.reader.format).toBe('pcapng');
  });

  test('reads every packet block, across sections, byte orders and interfaces', async () => {
    const { hexes: got, reader } = await readAll(
      Buffer.concat([
        ng(le.simple(frames[1]), le.block(0xbad, Buffer.alloc(37)), le.enhanced(frames[0])),
        be.section(),
        be.interface({ link: 127 }),
        be.interface(),
        be.enhanced(frames[0]),
        be.obsolete(frames[2], { id: 1 }),
        be.enhanced(frames[1], { id: 1 }),
        be.block(5, Buffer.alloc(12)),
      ]),
    );
    expect(got).toEqual([hexes[1], hexes[0], hexes[2], hexes[1]]);
    expect(reader).toMatchObject({ truncated: false, skipped: { foreignLink: 1 } });
  });

  test("does not mistake a snapped simple packet's padding for its last byte", async () => {
    const cut = le.simple(frames[0].subarray(0, 59), 60);
    const { reader } = await readAll(
      Buffer.concat([le.section(), le.interface({ snapLength: 59 }), cut]),
    );
    expect(reader.skipped.snapped).toBe(1);
  });

  test("applies each interface's time resolution and offset", async () => {
    const read = await readAll(
      Buffer.concat([
        be.section(),
        be.interface({ options: [be.option(2, Buffer.from('eth0x')), be.option(9, hex('09'))] }),
        be.interface({
          options: [be.option(9, hex('8a')), be.option(14, hex('fffffffffffffffe'))],
        }),
        be.enhanced(frames[0], { ticks: 1_700_000_000_123_456_789n }),
        be.enhanced(frames[0], { id: 1, ticks: 10n * 1024n + 256n }),
      ]),
    );
    expect(times(read)).toEqual([
      [1_700_000_000, 123_456_789],
      [8, 250_000_000],
    ]);
  });

  test('skips a large unknown block without holding it', async () => {
    const length = Buffer.alloc(4);
    length.writeUInt32LE(100 * 2 ** 20 + 12);
    const megabyte = Buffer.alloc(2 ** 20);
    const before = process.memoryUsage().arrayBuffers;
    let growth = Infinity;
    async function* file() {
      yield ng(hex('0a000000'), length);
      for (let left = 100; left > 0; left--) yield megabyte;
      growth = process.memoryUsage().arrayBuffers - before;
      yield Buffer.concat([length, le.enhanced(frames[0])]);
    }
    expect((await readAll(file())).hexes).toEqual([hexes[0]]);
    expect(growth).toBeLessThan(16 * 2 ** 20);
  });
});

describe('a capture that is cut off', () => {
  test.each([
    ['pcap', pcapFile([frames[0]]), pcapFile(frames.slice(0, 2))],
    ['pcapng', ng(le.simple(frames[0])), ng(le.simple(frames[0]), le.enhanced(frames[1]))],
    [
      'pcapng, in another block',
      ng(le.simple(frames[0])),
      ng(le.simple(frames[0]), le.block(4, Buffer.alloc(20))),
    ],
  ])('is read up to the cut, wherever that is: %s', async (_, whole, longer) => {
    for (let length = whole.length; length < longer.length; length++) {
      const { hexes: got, reader } = await readAll(longer.subarray(0, length));
      expect([got, reader.truncated]).toEqual([[hexes[0]], length > whole.length]);
    }
  });
});

describe('gzip', () => {
  const many = numberedFrames(3000, 300);
  const file = pcapFile(many);

  test('is known by content, and may have several members and padding', async () => {
    const path = join(scratchDirectory(), 'misnamed.txt');
    const members = [file.subarray(0, 1001), file.subarray(1001)].map((part) => gzipSync(part));
    const packed = Buffer.concat([...members, Buffer.alloc(512)]);
    writeFileSync(path, packed);
    const { hexes: got, reader } = await readAll(path);
    expect(got).toEqual(many.map(toHex));
    expect(reader).toMatchObject({ truncated: false, size: packed.length });
    expect((await readAll(chunked(packed, [members[0]!.length]))).hexes).toEqual(got);
  });

  test('that is cut off gives every packet before the cut', async () => {
    // Stored, not compressed, so that the cut is at a known place: 15 bytes of headers come first.
    const stored = gzipSync(pcapFile(frames), { level: 0 });
    const { hexes: got, reader } = await readAll(
      stored.subarray(0, 15 + pcapFile(frames.slice(0, 2)).length),
    );
    expect([got, reader.truncated]).toEqual([hexes.slice(0, 2), true]);
    const noTrailer = await readAll(gzipSync(file).subarray(0, -3));
    expect([noTrailer.frames.length, noTrailer.reader.truncated]).toEqual([3000, true]);
  });

  test('that fails its checksum is refused', async () => {
    const packed = gzipSync(file);
    packed[packed.length - 6]! ^= 1;
    await expect(readAll(packed)).rejects.toMatchObject(refusal(/gzip data is corrupt/));
  });
});

describe('refusals', () => {
  const patched = (bytes: Buffer, at: number, patch: string) => {
    hex(patch).copy(bytes, at);
    return bytes;
  };

  test.each([
    [/is empty/, hex('')],
    [/is empty/, gzipSync('')],
    [/not a pcap or pcapng capture.*68 69/, Buffer.from('hi')],
    [/cut off inside its header/, pcapFile([]).subarray(0, 23)],
    [/cut off inside its header/, le.section().subarray(0, 27)],
    [/cut off inside its header/, gzipSync(pcapFile([])).subarray(0, 10)],
  ])('at the end of the file: %s', async (message, bytes) => {
    await expect(openCapture(chunked(bytes))).rejects.toMatchObject(refusal(message));
  });

  test.each([
    [/not a pcap or pcapng capture/, Buffer.from('<html>')],
    [/zstd -dc/, hex('28b52ffd')],
    [/xz -dc/, hex('fd377a585a00')],
    [/zip archive/, hex('504b0304')],
    [/gzipped twice/, gzipSync(gzipSync(pcapFile([])))],
    [/pcap version 9.4/, patched(pcapFile([]), 4, '09')],
    [/pcapng version 2.0/, patched(le.section(), 12, '02')],
    [/byte-order mark/, patched(le.section(), 8, '00')],
    [/byte 24.*4294967295 bytes/, patched(pcapFile([frames[0]]), 32, 'ffffffff')],
    [/262145 bytes/, patched(pcapFile([frames[0]]), 32, '01000400')],
    [/2147483632 bytes/, ng(hex('06000000 f0ffff7f 00000000'))],
    [/2147483632 bytes/, ng(hex('99000000 f0ffff7f 00000000'))],
    [/length of 0 bytes/, ng(hex('99000000 00000000 00000000'))],
    [/starts with length 12 and ends with 16/, ng(hex('99000000 0c000000 10000000'))],
    [/more than its block holds/, ng(patched(le.enhanced(frames[0]), 20, 'ff'))],
    [/interface 1/, ng(le.enhanced(frames[0], { id: 1 }))],
    [/option is longer/, ng(le.interface({ options: [hex('0200 ff00')] }))],
  ])('at once, with the pipe still open: %s', async (message, bytes) => {
    const pipe = new PassThrough();
    pipe.write(bytes);
    await expect(readAll(pipe)).rejects.toMatchObject(refusal(message));
    expect(pipe.destroyed).toBe(true);
  });

  test('of paths name the file and the cause', async () => {
    const directory = scratchDirectory();
    await expect(openCapture(join(directory, 'gone'))).rejects.toMatchObject(
      refusal(/gone: there is no such file/, 'io'),
    );
    await expect(openCapture(directory)).rejects.toMatchObject(refusal(/is a directory/, 'io'));
  });
});

describe('streams', () => {
  test('are read only as fast as frames are taken, and closed when the loop ends', async () => {
    const seen = { chunks: 0, closed: false };
    async function* endless() {
      try {
        yield pcapFile([]);
        for (; ; seen.chunks++) yield pcapFile([frames[0]]).subarray(24);
      } finally {
        seen.closed = true;
      }
    }
    let taken = 0;
    for await (const _ of await openCapture(endless())) if (++taken === 5) break;
    expect(seen).toEqual({ chunks: 4, closed: true });
  });

  test('can be aborted while they are idle', async () => {
    const pipe = new PassThrough();
    pipe.write(pcapFile([]));
    const stop = new AbortController();
    const next = (await openCapture(pipe, { signal: stop.signal }))[Symbol.asyncIterator]().next();
    stop.abort();
    await expect(next).rejects.toMatchObject({ code: 'aborted' });
    expect(pipe.destroyed).toBe(true);
  });
});

describe('any bytes in any chunks', () => {
  const sizes = fc.array(fc.integer({ min: 1, max: 200 }), { minLength: 1 });
  const settings = { seed: 20_240_607, numRuns: 200 };
  const encoders = [
    (packets: Uint8Array[]) => pcapFile(packets),
    (packets: Uint8Array[]) =>
      ng(...packets.flatMap((data) => [le.enhanced(data), le.block(9, data)])),
  ];
  const packets = fc.array(fc.uint8Array({ minLength: 14, maxLength: 90 }));

  test('whole captures give back their frames', async () => {
    const property = fc.asyncProperty(
      packets,
      fc.constantFrom(...encoders),
      fc.boolean(),
      sizes,
      async (sent, encode, gzip, chunks) => {
        const read = await readAll(chunked(gzip ? gzipSync(encode(sent)) : encode(sent), chunks));
        expect([read.hexes, read.reader.truncated]).toEqual([sent.map(toHex), false]);
      },
    );
    await fc.assert(property, { ...settings, numRuns: 60 });
  });

  test('damaged captures are read or refused, the same way however they arrive', async () => {
    const outcome = (bytes: AsyncIterable<Uint8Array>) =>
      readAll(bytes).then(
        (read) => [read.hexes, times(read), read.reader.skipped, read.reader.truncated],
        (error: Error) => {
          expect(error).toMatchObject({ code: 'bad-capture' });
          return error.message;
        },
      );
    const damage = fc.array(fc.tuple(fc.nat(), fc.uint8Array({ maxLength: 6 })), { maxLength: 4 });
    const property = fc.asyncProperty(
      packets,
      fc.constantFrom(...encoders),
      damage,
      sizes,
      async (sent, encode, patches, chunks) => {
        const file = encode(sent);
        for (const [at, patch] of patches) Buffer.from(patch).copy(file, at % file.length);
        expect(await outcome(chunked(file, chunks))).toEqual(await outcome(chunked(file)));
      },
    );
    await fc.assert(property, settings);
  });
});
