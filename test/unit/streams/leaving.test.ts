// Every way out takes effect at once, on a source that is silent.
import { PassThrough, Readable } from 'node:stream';
import { fromIterable, iterate } from 'gvnic';
import { openCapture } from 'gvnic/capture';
import { openHost } from 'gvnic/host';
import { toReadable } from 'gvnic/node-streams';
import { from } from 'rxjs';
import { describe, expect, test } from 'vitest';
import { pcapFile } from '../../support/captures.js';
import { numbered } from '../../support/frames.js';
import { rig } from '../../support/rig.js';

const iterables = {
  'a NIC': (nic) => nic,
  'a queue': (nic) => nic.rx[0],
  iterate: (nic) => iterate(nic.packets$),
  toReadable: (nic) => toReadable(nic.packets$),
};

/** Each starts to wait, and returns how to leave. */
const exits = {
  return(iterable) {
    const iterator = iterable[Symbol.asyncIterator]();
    const waiting = iterator.next();
    return async () => {
      await iterator.return();
      expect((await waiting).done).toBe(true);
    };
  },
  throw(iterable) {
    const iterator = iterable[Symbol.asyncIterator]();
    void iterator.next();
    return () => expect(iterator.throw(new Error('enough'))).rejects.toThrow('enough');
  },
  'unsubscribing from from()'(iterable) {
    const subscription = from(iterable).subscribe();
    return async () => subscription.unsubscribe();
  },
  'aborting sendAll'(iterable, nic) {
    const abort = new AbortController();
    const sending = nic.sendAll(iterable, { signal: abort.signal });
    return () => (abort.abort(), sending);
  },
  'destroying Readable.from()'(iterable) {
    const stream = Readable.from(iterable).resume();
    return () => new Promise((resolve) => stream.destroy().on('close', resolve));
  },
};

describe.each(Object.keys(iterables))('%s', (kind) => {
  test.each(Object.keys(exits))('is left by %s', async (exit) => {
    const { nic, model, clock } = await rig({ wire: 'none' });
    const leave = exits[exit](iterables[kind](nic), nic);
    await clock.advance();
    await clock.until(leave(), 1);
    await clock.advance();
    model.inject(numbered(0));
    await clock.advance();
    expect(nic.stats().rx).toMatchObject({ packets: 0, dropped: { unsubscribed: 1 } });
  });
});

test.each(Object.keys(exits))('a socket is left by %s', async (exit) => {
  const { nic, clock } = await rig();
  const host = await openHost(nic, { address: '10.0.0.2/24', clock });
  const socket = host.udp(7);
  const leave = exits[exit](socket, socket);
  await clock.advance();
  await clock.until(leave(), 1);
  await clock.until(socket.send({ data: new Uint8Array(1), address: '10.0.0.2', port: 7 }));
  await clock.advance();
  expect(host.stats()).toMatchObject({ datagramsReceived: 0, dropped: { noListener: 1 } });
});

test.each(Object.keys(exits))('a capture on an idle pipe is left by %s', async (exit) => {
  const { nic, clock } = await rig();
  const pipe = new PassThrough();
  pipe.write(pcapFile([]));
  const leave = exits[exit](await openCapture(pipe), nic);
  await clock.advance();
  await clock.until(leave(), 1);
  await clock.advance();
  expect(pipe.destroyed).toBe(true);
});

test('a web stream is cancelled', async () => {
  const { clock } = await rig();
  let cancelled = false;
  const stream = new ReadableStream({ cancel: () => void (cancelled = true) });
  const subscription = fromIterable(stream).subscribe();
  await clock.advance();
  subscription.unsubscribe();
  await clock.advance();
  expect([cancelled, stream.locked]).toEqual([true, false]);
});
