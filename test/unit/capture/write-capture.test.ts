import { join } from 'node:path';
import { Writable } from 'node:stream';
import { writeCapture } from 'gvnic/capture';
import { concat, from, lastValueFrom, NEVER, take, throwError, toArray } from 'rxjs';
import { expect, test } from 'vitest';
import { pcapPackets, readAll, scratchDirectory } from '../../support/captures.js';
import { frames, numberOf, range } from '../../support/frames.js';
import { rig } from '../../support/rig.js';

test('passes packets on, keeps their times, and ends when the file is whole', async () => {
  const path = join(scratchDirectory(), 'out.pcapng');
  const packets = frames(3).map((data, seconds) => ({ data, seconds, nanoseconds: 7 }));
  expect(await lastValueFrom(from(packets).pipe(writeCapture(path), toArray()))).toEqual(packets);
  expect((await readAll(path)).frames).toMatchObject(packets);
});

test('what came before a failure is kept', async () => {
  const path = join(scratchDirectory(), 'out.pcap');
  const source = concat(
    frames(5),
    throwError(() => new Error('gone')),
  );
  await expect(lastValueFrom(source.pipe(writeCapture(path)))).rejects.toThrow('gone');
  expect((await readAll(path)).frames).toHaveLength(5);
});

test('a bad path fails without waiting for a packet', async () => {
  const path = join(scratchDirectory(), 'missing', 'out.pcap');
  await expect(lastValueFrom(NEVER.pipe(writeCapture(path)))).rejects.toMatchObject({ code: 'io' });
});

test('a stalled destination holds RX back, and loses nothing', async () => {
  const { nic, clock } = await rig();
  const chunks = [];
  const stream = new Writable({
    write(chunk, _, done) {
      chunks.push(Buffer.from(chunk));
      done();
    },
  });
  stream.cork();
  const writing = lastValueFrom(nic.packets$.pipe(take(2000), writeCapture(stream)));
  const sending = nic.sendAll(frames(2000, 1000));
  await clock.advance(10);
  expect(nic.stats().rx.packets).toBeLessThan(1200);
  stream.uncork();
  await clock.until(sending);
  await clock.advance(10);
  await writing;
  expect(Array.from(pcapPackets(Buffer.concat(chunks)), numberOf)).toEqual(range(2000));
});
