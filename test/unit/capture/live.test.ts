import {
  lstatSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { PassThrough } from 'node:stream';
import { gunzipSync } from 'node:zlib';
import { createCapture, writeCapture } from 'gvnic/capture';
import { from, lastValueFrom } from 'rxjs';
import { describe, expect, test } from 'vitest';
import {
  numberedFrame,
  numberedFrames,
  pcapFile,
  pcapPackets,
  readAll,
  scratchDirectory,
} from '../../support/captures.js';
import { noShell, runScript } from '../../support/script.js';

const scratch = (name = 'a.pcap') => join(scratchDirectory(), name);
const NAMES = ['a.pcap', 'a.pcapng', 'a.pcap.gz'];

test('a new file is a capture at once, and stays as an empty one', async () => {
  const path = scratch();
  const writer = await createCapture(path, { live: true });
  expect(readFileSync(path)).toEqual(pcapFile([]));
  await writer.close();
  expect([readFileSync(path), writer.written, writer.paths]).toEqual([pcapFile([]), 0, [path]]);
});

test.each(['close', 'discard'] as const)(
  '%s without packets keeps an existing file',
  async (end) => {
    const path = scratch();
    writeFileSync(path, 'precious');
    const writer = await createCapture(path, { live: true });
    expect(readdirSync(dirname(path))).toEqual(['a.pcap']);
    await writer[end]();
    expect([readFileSync(path, 'utf8'), writer.paths]).toEqual(['precious', []]);
  },
);

test.each([0, 3])('discarding after %i packets leaves a file only for packets', async (count) => {
  const path = scratch();
  const writer = await createCapture(path, { live: true });
  for (const frame of numberedFrames(count)) await writer.write(frame);
  await writer.discard();
  const found = readdirSync(dirname(path)).map(() => [...pcapPackets(readFileSync(path))]);
  expect([found, writer.written]).toEqual([count ? [numberedFrames(count)] : [], count]);
});

test('a file that is not live has nothing written until it is closed', async () => {
  const path = scratch();
  const writer = await createCapture(path);
  for (const frame of numberedFrames(1000, 1000)) await writer.write(frame);
  expect(writer).toMatchObject({ written: 0, paths: [] });
  await writer.close();
  expect(writer).toMatchObject({ written: 1000, paths: [path] });
});

test('writeCapture takes a writer, and closes it', async () => {
  const writer = await createCapture(new PassThrough());
  await lastValueFrom(from(numberedFrames(3)).pipe(writeCapture(writer)));
  expect(writer).toMatchObject({ written: 3, paths: [] });
  await expect(lastValueFrom(from([]).pipe(writeCapture(writer, { live: true })))).rejects.toThrow(
    /given a writer, has no option 'live'/,
  );
});

test.each(['a.pcap.zst', 'a.XZ', 'a.pcapng.bz2', 'a.lz4', 'a.zip'])(
  '%s is refused, unless gzip is given',
  async (name) => {
    const path = scratch(name);
    await expect(createCapture(path)).rejects.toMatchObject({
      code: 'invalid-option',
      message: expect.stringMatching(/only gzip .* pipe/),
    });
    expect(readdirSync(dirname(path))).toEqual([]);
    await (await createCapture(path, { gzip: false, format: 'pcap' })).close();
    expect(readFileSync(path)).toEqual(pcapFile([]));
  },
);

describe.skipIf(noShell)('a live file (needs POSIX)', () => {
  test('replaces the file behind a link, and keeps its mode', async () => {
    const target = scratch();
    const link = join(dirname(target), 'link');
    writeFileSync(target, 'old', { mode: 0o600 });
    symlinkSync('a.pcap', link);
    const writer = await createCapture(link, { live: true });
    await writer.write({ data: numberedFrame(0), seconds: 0 });
    await writer.close();
    expect(readFileSync(target)).toEqual(pcapFile([numberedFrame(0)]));
    expect([lstatSync(link).isSymbolicLink(), statSync(target).mode & 0o777]).toEqual([
      true,
      0o600,
    ]);
  });

  /** Numbered frames of 1000 bytes, which gzip cannot shrink. */
  const writing = (path: string, then: string) => `
    import { createHash } from 'node:crypto';
    import { createCapture } from 'gvnic/capture';
    const writer = await createCapture(${JSON.stringify(path)}, { live: true });
    const write = async (count) => {
      for (let number = 0; number < count; number++) {
        const frame = createHash('shake128', { outputLength: 1000 }).update('' + number).digest();
        frame.writeUInt32BE(number);
        await writer.write(frame);
      }
    };
    ${then}`;
  const UNTIL_FULL = `
    await write(5000).catch(() => {});
    const error = await writer.close().catch((error) => error);
    console.log(JSON.stringify({ code: error.code, written: writer.written, paths: writer.paths }));`;

  async function expectWhole(path: string, count: number): Promise<void> {
    const { frames, reader } = await readAll(
      path.endsWith('.gz') ? gunzipSync(readFileSync(path)) : path,
    );
    expect(frames.map(({ data }) => Buffer.from(data).readUInt32BE())).toEqual([
      ...Array(count).keys(),
    ]);
    expect(reader.truncated).toBe(false);
    expect(readdirSync(dirname(path))).toHaveLength(1);
  }

  test.each(NAMES.flatMap((name) => [10_240, 512_000].map((room) => [name, room] as const)))(
    '%s holds the packets that fit in %i bytes, and counts them',
    async (name, room) => {
      const path = scratch(name);
      const { code, written, paths } = JSON.parse(
        runScript(writing(path, UNTIL_FULL), room).stdout,
      );
      expect([code, paths]).toEqual(['io', [path]]);
      expect(room - statSync(path).size).toBeLessThan(1100);
      await expectWhole(path, written);
    },
  );

  test('does not cost the old file if its first write fails', () => {
    const path = scratch();
    writeFileSync(path, 'precious');
    const { stdout } = runScript(writing(path, UNTIL_FULL), 512);
    expect(JSON.parse(stdout)).toEqual({ code: 'io', written: 0, paths: [] });
    expect([readFileSync(path, 'utf8'), readdirSync(dirname(path))]).toEqual([
      'precious',
      ['a.pcap'],
    ]);
  });

  test.each(NAMES)('%s survives SIGKILL', async (name) => {
    const path = scratch(name);
    writeFileSync(path, 'old');
    const die = `
      await write(300);
      while (writer.written < 300) await new Promise(setImmediate);
      process.kill(process.pid, 'SIGKILL');`;
    expect(runScript(writing(path, die)).signal).toBe('SIGKILL');
    await expectWhole(path, 300);
  });
});
