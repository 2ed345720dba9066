import { once } from 'node:events';
import { createServer, type Socket } from 'node:net';
import { setImmediate as turn } from 'node:timers/promises';
import { iterate } from 'gvnic';
import { openNicOn, streamWire } from 'gvnic/model';
import { firstValueFrom, take, toArray } from 'rxjs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { frames, fromHex, numberOf, range, toHex } from '../../support/frames.js';
import { numbersIn, record } from '../../support/rig.js';
import { notLinux, socketPath, startServer } from '../../support/server.js';

function framed(list: Uint8Array[]): Buffer {
  return Buffer.concat(
    list.flatMap((frame) => [Buffer.from([0, 0, frame.length >> 8, frame.length & 0xff]), frame]),
  );
}

async function listen() {
  const path = socketPath('peer.sock');
  const server = createServer({ pauseOnConnect: true }).listen(path);
  await once(server, 'listening');
  const accepted = once(server, 'connection').then(([peer]: Socket[]) =>
    peer.on('error', () => {}),
  );
  onTestFinished(() => void server.close());
  return { path, accepted };
}

async function connected() {
  const { path, accepted } = await listen();
  const wired = await openNicOn(`stream:${path}`);
  const peer = await accepted;
  onTestFinished(() => wired.close().finally(() => peer.destroy()));
  return { ...wired, peer };
}

/** Lets the event loop turn until a count has stopped moving. */
async function settled(read: () => number): Promise<number> {
  let last = read();
  for (let still = 0; still < 200; still++) {
    await turn();
    if (read() !== last) [last, still] = [read(), 0];
  }
  return last;
}

describe.skipIf(process.platform === 'win32')('a stream wire (needs Unix sockets)', () => {
  test.each([500, 2500])(
    'all %i frames that the peer wrote before it closed arrive, though a send fails',
    async (count) => {
      const { nic, peer, wireEnded } = await connected();
      const log = record(nic.packets$);
      peer.write(framed(frames(count)));
      expect(peer.writableLength).toBe(0);
      peer.destroy();
      void nic.send(frames(1)[0]);
      await expect(wireEnded).rejects.toThrow(/closed the connection/);
      await settled(() => log.values.length);
      expect(numbersIn(log)).toEqual(range(count));
    },
  );

  test('a frame follows its length, however the bytes are cut', async () => {
    const { nic, peer } = await connected();
    const frame = `020000000002 020000000001 88b5 ${'ab'.repeat(286)}`;
    const bytes = fromHex(`0000012c ${frame}`);
    await nic.send(fromHex(frame));
    expect(toHex((await once(peer.resume(), 'data'))[0])).toBe(toHex(bytes));

    const two = firstValueFrom(nic.packets$.pipe(take(2), toArray()));
    for (const byte of [...bytes, ...bytes]) {
      peer.write(Uint8Array.of(byte));
      await turn();
    }
    expect((await two).map(({ data }) => toHex(data))).toEqual(
      Array(2).fill(toHex(fromHex(frame))),
    );
  });

  test('a slow application holds the peer back, and loses nothing to a reset', async () => {
    const { nic, model, peer } = await connected();
    const packets = iterate(nic.packets$);
    const first = packets.next();
    peer.write(framed(frames(8000, 1000)));
    const numbers = [numberOf((await first).value.data)];
    expect(await settled(() => model.stats().received)).toBeLessThan(4000);
    expect(peer.writableLength).toBeGreaterThan(0);
    await nic.reset();
    while (numbers.length < 8000) numbers.push(numberOf((await packets.next()).value.data));
    await packets.return();
    expect(numbers).toEqual(range(8000));
  });

  test('a slow peer holds the sender back', async () => {
    const { nic, model, peer } = await connected();
    const sent = frames(4000, 1000);
    const sending = nic.sendAll(sent);
    expect(await settled(() => model.stats().transmitted)).toBeLessThan(1000);
    const expected = framed(sent);
    const chunks = [];
    let length = 0;
    for await (const chunk of peer) {
      chunks.push(chunk);
      if ((length += chunk.length) >= expected.length) break;
    }
    expect(Buffer.concat(chunks).equals(expected)).toBe(true);
    expect(await sending).toMatchObject({ sent: 4000 });
  });

  test('a peer that leaves fails the wire, and what is sent then is discarded', async () => {
    const { nic, model, peer, wireEnded, close } = await connected();
    const log = record(nic.packets$);
    peer.end(framed(frames(3)).subarray(0, -1));
    await expect(wireEnded).rejects.toThrow(/peer.sock closed the connection/);
    await nic.sendAll(frames(5));
    await close();
    expect(numbersIn(log)).toEqual([0, 1]);
    expect(model.stats()).toMatchObject({ transmitted: 0, discarded: 5, dropped: { cutOff: 1 } });
  });

  test('a frame at the limit is counted as too long, and one beyond it ends the wire', async () => {
    const { model, peer, wireEnded } = await connected();
    peer.write(Buffer.concat([fromHex('00011000'), Buffer.alloc(69_632), fromHex('00011001')]));
    await expect(wireEnded).rejects.toThrow(/69633 bytes, and the limit is 69632/);
    expect(model.stats().dropped.tooLong).toBe(1);
  });

  test('a socket that is not there gets the way out', async () => {
    await expect(streamWire(socketPath())).rejects.toThrow(/no such socket.*passt --socket \//);
    await expect(streamWire('x'.repeat(200))).rejects.toThrow(/1 to 107 bytes/);
  });

  test.skipIf(notLinux)('serve prints its summary when the peer leaves (needs Linux)', async () => {
    const { path, accepted } = await listen();
    const server = await startServer(['--wire', `stream:${path}`]);
    (await accepted).end(framed([new Uint8Array(3)]));
    const { code, stdout, stderr } = await server.outcome;
    expect([code, JSON.parse(stdout).dropped.tooShort]).toEqual([1, 1]);
    expect(stderr).toMatch(/closed the connection/);
  });
});
