import { once } from 'node:events';
import {
  chmodSync,
  existsSync,
  lstatSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Writable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { gunzipSync } from 'node:zlib';
import { createCapture } from 'gvnic/capture';
import { expect, test } from 'vitest';
import {
  hex,
  numberedFrame,
  numberedFrames,
  pcapFile,
  pcapPackets,
  readAll,
  scratchDirectory,
  toHex,
} from '../../support/captures.js';

const FRAME = 'ffffffffffff 020000000001 0806 ab';
const posix = process.platform !== 'win32';

test.each([
  [
    'pcap',
    `d4c3b2a1 0200 0400 00000000 00000000 00000400 01000000
     05000000 02000000 0f000000 0f000000 ${FRAME}`,
  ],
  [
    'pcapng',
    `0a0d0d0a 1c000000 4d3c2b1a 0100 0000 ffffffffffffffff 1c000000
     01000000 20000000 0100 0000 00000400 0900 0100 09000000 00000000 20000000
     06000000 30000000 00000000 01000000 d1f9052a 0f000000 0f000000 ${FRAME} 00 30000000`,
  ],
] as const)('writes %s as literal bytes, and leaves the stream open', async (format, bytes) => {
  const stream = new PassThrough();
  const writer = await createCapture(stream, { format });
  await writer.write({ data: hex(FRAME), seconds: 5, nanoseconds: 2001 });
  await writer.close();
  expect(toHex(stream.read())).toBe(toHex(hex(bytes)));
  expect(stream.writableEnded).toBe(false);
});

test.each([
  ['a.cap', 'pcap', false],
  ['a.pcapng', 'pcapng', false],
  ['a.gz', 'pcap', true],
  ['a.PCAPNG.gz', 'pcapng', true],
])('%s is written as %s, gzip %s, with the time now', async (name, format, gzip) => {
  const path = join(scratchDirectory(), name);
  const sent = [...numberedFrames(1500, 701), numberedFrame(0, 262_144)];
  const writer = await createCapture(path);
  for (const frame of sent) await writer.write(frame);
  expect(existsSync(path)).toBe(false);
  await writer.close();
  const { hexes, frames, reader } = await readAll(gzip ? gunzipSync(readFileSync(path)) : path);
  expect(hexes).toEqual(sent.map(toHex));
  expect(reader).toMatchObject({ format, truncated: false });
  expect(Math.abs(frames[0]!.seconds - Date.now() / 1000)).toBeLessThan(120);
});

test('discarding leaves an existing file alone, and nothing beside it', async () => {
  const directory = scratchDirectory();
  const path = join(directory, 'kept.pcap');
  writeFileSync(path, 'precious');
  const writer = await createCapture(path);
  for (const frame of numberedFrames(1000, 1000)) await writer.write(frame);
  await writer.discard();
  expect(readFileSync(path, 'utf8')).toBe('precious');
  expect(readdirSync(directory)).toEqual(['kept.pcap']);
  await expect(writer.write(hex(FRAME))).rejects.toMatchObject({ code: 'closed' });
});

test.runIf(posix)(
  'follows links, even dangling ones, and keeps the mode of a file (needs POSIX)',
  async () => {
    const directory = scratchDirectory();
    const [link, target] = [join(directory, 'link'), join(directory, 'target')];
    symlinkSync('target', link);
    await (await createCapture(link)).close();
    expect(readFileSync(target)).toEqual(pcapFile([]));
    chmodSync(target, 0o600);
    await (await createCapture(link)).close();
    expect(lstatSync(link).isSymbolicLink()).toBe(true);
    expect(statSync(target).mode & 0o777).toBe(0o600);
  },
);

test.each([
  ['', /is a directory/],
  ['new/', /is a directory/],
  ['gone/a.pcap', /directory does not exist/],
])('refuses the path "%s" before any frame', async (name, message) => {
  const created = createCapture(join(scratchDirectory(), name));
  await expect(created).rejects.toMatchObject({
    code: 'io',
    message: expect.stringMatching(message),
  });
});

test('a stalled stream holds the writer back', async () => {
  const stream = new PassThrough();
  const writer = await createCapture(stream);
  let written = 0;
  const writing = (async () => {
    for (const frame of numberedFrames(3000, 1000)) {
      await writer.write(frame);
      written++;
    }
    await writer.close();
    stream.end();
  })();
  await setImmediate();
  expect(written).toBeLessThan(1000);
  expect([...pcapPackets(Buffer.concat(await stream.toArray()))]).toHaveLength(3000);
  await writing;
});

test('a lone frame reaches a live reader without waiting for more', async () => {
  const stream = new PassThrough();
  await (await createCapture(stream)).write(hex(FRAME));
  const [bytes] = await once(stream, 'data');
  expect([...pcapPackets(bytes)]).toEqual([hex(FRAME)]);
});

test('a failure to write surfaces, with its cause', async () => {
  const full = Object.assign(new Error('full'), { code: 'ENOSPC' });
  const writer = await createCapture(new Writable({ write: (_, __, done) => done(full) }));
  await writer.write(hex(FRAME));
  await expect(writer.close()).rejects.toMatchObject({
    code: 'io',
    cause: full,
    message: expect.stringMatching(/no space left/),
  });
});

test('refuses what no capture can hold', async () => {
  const writer = await createCapture(new PassThrough());
  await expect(writer.write(new Uint8Array(262_145))).rejects.toMatchObject({
    code: 'invalid-frame',
  });
  await expect(writer.write({ data: hex(FRAME), seconds: 1.5 })).rejects.toMatchObject({
    code: 'invalid-option',
  });
});
