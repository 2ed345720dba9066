import { readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { createCapture, type CaptureWriter } from 'gvnic/capture';
import { expect, onTestFinished, test, vi } from 'vitest';
import {
  numberedFrame,
  numberedFrames,
  readAll,
  scratchDirectory,
  toHex,
} from '../../support/captures.js';

const contents = (paths: readonly string[]) =>
  Promise.all(paths.map(async (path) => (await readAll(path)).hexes));
const hexes = (...numbers: number[]) => numbers.map((number) => toHex(numberedFrame(number)));

async function writeAll(writer: CaptureWriter, frames: Uint8Array[]): Promise<CaptureWriter> {
  for (const frame of frames) await writer.write(frame);
  await writer.close();
  return writer;
}

async function untilWritten(writer: CaptureWriter, count: number): Promise<void> {
  while (writer.written < count) await setImmediate();
}

test.each([
  ['a.pcap', 'a-000001.pcap'],
  ['a.b.pcapng.gz', 'a.b-000001.pcapng.gz'],
  ['10.0.0.1', '10.0.0.1-000001'],
])('%s rotates by size from %s on, in order and losing nothing', async (name, first) => {
  const directory = scratchDirectory();
  const sent = numberedFrames(2000, 333);
  const writer = await createCapture(join(directory, name), { rotate: { bytes: 50_000 } });
  const { paths, written } = await writeAll(writer, sent);
  expect(paths).toEqual(
    readdirSync(directory)
      .toSorted()
      .map((each) => join(directory, each)),
  );
  expect([paths[0], written]).toEqual([join(directory, first), 2000]);
  expect(paths.length).toBeGreaterThan(13);
  expect((await contents(paths)).flat()).toEqual(sent.map(toHex));
});

test('a file fills up to its limit, and a larger packet gets a file of its own', async () => {
  const writer = await createCapture(join(scratchDirectory(), 'a'), { rotate: { bytes: 176 } });
  const { paths } = await writeAll(writer, [numberedFrame(0, 500), ...numberedFrames(3)]);
  expect(paths.map((path) => statSync(path).size)).toEqual([540, 176, 100]);
});

test('time finishes a file on a quiet wire, and makes no empty ones', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  const writer = await createCapture(join(scratchDirectory(), 'a'), { rotate: { seconds: 10 } });
  await vi.advanceTimersByTimeAsync(60_000);
  await writer.write(numberedFrame(0));
  await vi.advanceTimersByTimeAsync(9999);
  await writer.write(numberedFrame(1));
  // Too soon for a batch to be due, so only the rotation can have written the second packet.
  await vi.advanceTimersByTimeAsync(1);
  await untilWritten(writer, 2);
  await vi.advanceTimersByTimeAsync(60_000);
  await writeAll(writer, [numberedFrame(2)]);
  expect(await contents(writer.paths)).toEqual([hexes(0, 1), hexes(2)]);
  expect(vi.getTimerCount()).toBe(0);
});

test("keep leaves this run's newest files, and all of another run's", async () => {
  const directory = scratchDirectory();
  writeFileSync(join(directory, 'a-999998.pcap'), 'earlier');
  const writer = await createCapture(join(directory, 'a.pcap'), { rotate: { bytes: 1, keep: 2 } });
  await writeAll(writer, numberedFrames(5));
  expect(readdirSync(directory).toSorted()).toEqual([
    'a-999998.pcap',
    'a-x1000002.pcap',
    'a-x1000003.pcap',
  ]);
  expect(await contents(writer.paths)).toEqual([hexes(3), hexes(4)]);
  expect(writer).toMatchObject({ written: 2, expired: 3 });
});

test("keep spares a file that has taken the name of one of the writer's", async () => {
  const writer = await createCapture(join(scratchDirectory(), 'a'), {
    rotate: { bytes: 1, keep: 2 },
  });
  for (const frame of numberedFrames(2)) await writer.write(frame);
  await untilWritten(writer, 2);
  const first = writer.paths[0]!;
  rmSync(first);
  writeFileSync(first, 'mine');
  await writeAll(writer, numberedFrames(3));
  expect(readFileSync(first, 'utf8')).toBe('mine');
});

test('two writers of one name share no file', async () => {
  const path = join(scratchDirectory(), 'a.pcap');
  const run = async () =>
    writeAll(await createCapture(path, { rotate: { bytes: 1 } }), numberedFrames(10));
  const paths = (await Promise.all([run(), run()])).flatMap((writer) => writer.paths);
  expect(new Set(paths).size).toBe(20);
});

test.each([
  [{ rotate: { keep: 3 } }, /give it bytes or seconds/],
  [{ rotate: { bytes: 0 } }, /rotate.bytes must be/],
  [{ rotate: { seconds: 3e6 } }, /rotate.seconds must be/],
  [{ rotate: { seconds: 1, keep: 0 } }, /rotate.keep must be/],
  [{ rotate: { seconds: 1 }, live: false }, /live must be true/],
  [{ rotate: { seconds: 1 } }, /Cannot rotate the stream/],
  [{ snapLength: 0 }, /snapLength must be/],
])('%j is refused', async (options, message) => {
  await expect(createCapture(new PassThrough(), options)).rejects.toMatchObject({
    code: 'invalid-option',
    message: expect.stringMatching(message),
  });
});
