import { pipeline } from 'node:stream/promises';
import { toReadable, toWritable } from 'gvnic/node-streams';
import { take, throwError } from 'rxjs';
import { expect, test } from 'vitest';
import { frames, numbered, numberOf, range } from '../../support/frames.js';
import { rig } from '../../support/rig.js';

test('an unread Readable holds back the Writable at the other end of the wire', async () => {
  const { nic, clock } = await rig({ ringSize: 64 });
  const readable = toReadable(nic.packets$.pipe(take(3000)));
  const writable = toWritable(nic);
  let pulled = 0;
  function* source() {
    while (pulled < 3000) yield numbered(pulled++);
  }
  const sending = pipeline(source(), writable);
  await clock.advance(10);
  expect(pulled).toBeGreaterThan(256);
  expect(pulled).toBeLessThan(1500);

  const reading = readable.toArray();
  await clock.until(Promise.all([sending, reading]));
  expect((await reading).map(({ data }) => numberOf(data))).toEqual(range(3000));
  expect(await writable.summary).toMatchObject({ sent: 3000, dropped: 0 });
});

test('destroying a Readable unsubscribes, and a failed source fails it', async () => {
  const { nic, model, clock } = await rig();
  toReadable(nic.packets$).destroy();
  model.inject(numbered(0));
  await clock.advance(1);
  expect(nic.stats().rx.dropped.unsubscribed).toBe(1);
  await expect(toReadable(throwError(() => new Error('gone'))).toArray()).rejects.toThrow('gone');
});

test('a bad frame fails a Writable, unless it is to be dropped', async () => {
  const { nic, clock } = await rig();
  const input = [numbered(0), new Uint8Array(3), numbered(1)];
  await expect(clock.until(pipeline(input, toWritable(nic)))).rejects.toMatchObject({
    code: 'invalid-frame',
  });
  const lenient = toWritable(nic, { invalid: 'drop' });
  await clock.until(pipeline(input, lenient));
  expect(await lenient.summary).toMatchObject({ sent: 2, dropped: 1 });
});

test('a NIC that closes under a full Writable fails it', async () => {
  const { nic, model, clock } = await rig({ ringSize: 64 });
  model.fault({ type: 'stall-tx' });
  const failure = pipeline(frames(1000), toWritable(nic)).catch((error) => error);
  await clock.advance(1);
  await clock.until(nic.close());
  expect(await failure).toMatchObject({ code: 'closed' });
});
