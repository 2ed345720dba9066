// What the manual allows must pass, and bytes that are wrong must not.
import { burstsOf, formats, openNic } from 'gvnic';
import { buildTcp } from 'gvnic/packet';
import { scenario } from 'gvnic/testing';
import { describe, expect, test } from 'vitest';

const end = (n) => ({ mac: `02:00:00:00:00:0${n}`, ip: `10.0.0.${n}`, port: n });
const tcp = (length, sequence = 0) =>
  buildTcp({
    from: end(1),
    to: end(2),
    sequence,
    payload: new Uint8Array(length).map((_, at) => at + sequence),
  });

describe('the driver is not blamed', () => {
  test.each([[[2]], [[2, 4]], [[2, 3, 1, 4]]])(
    'for a queue that is gone, as the count goes %j',
    async (counts) => {
      const { left } = await scenario(
        { nic: { queues: 4 } },
        async ({ nic, model, frames, sleep }) => {
          model.fault({ type: 'link-down' });
          await sleep();
          const last = nic.tx[3];
          const sends = [];
          for (const queues of [4, ...counts]) {
            await nic.configure({ queues });
            sends.push(...frames(200, { flows: 16 }).map((frame) => last.send(frame)));
          }
          model.fault({ type: 'link-up' });
          await Promise.all(sends);
        },
      );
      expect(left).toBe(200 * (counts.length + 1));
    },
  );

  test('for equal frames on two queues', async () => {
    const options = { nic: { queues: 2 }, model: { format: 'dqo-rda' } };
    const { left } = await scenario(options, ({ nic, frames }) => {
      const [same, ...others] = frames(1500);
      return Promise.all(
        [...others, same].map((frame) => nic.tx[0].send(frame)).concat(nic.tx[1].send(same)),
      );
    });
    expect(left).toBe(1501);
  });

  test('for a subscriber of one queue that edits its packets', async () => {
    const { delivered } = await scenario({}, async ({ nic, arrive, frames }) => {
      nic.rx[0].packets$.subscribe(({ data }) => data.fill(0));
      await arrive(frames(5));
    });
    expect(delivered).toBe(5);
  });

  test("for the script's own timers, and tables that it changes later", async () => {
    const { failure } = await scenario({ nic: { queues: 2 } }, async ({ nic, clock }) => {
      clock.setTimeout(() => {}, 60_000);
      const rssTable = [1, 0];
      await nic.configure({ rssTable });
      rssTable.reverse();
    });
    expect(failure).toBeUndefined();
  });

  test('for a NIC that the script opens again', async () => {
    const { left } = await scenario({}, async ({ nic, model, clock, frames }) => {
      await nic.close();
      await using again = await openNic(model, { clock });
      await again.sendAll(frames(5));
    });
    expect(left).toBe(5);
  });

  test.each(formats)('in %s, for a packet that is edited after forward', async (format) => {
    const { left } = await scenario(
      { model: { format, wire: 'none' } },
      async ({ nic, arrive, frames }) => {
        burstsOf(nic).subscribe((received) =>
          nic.tx[0].sendBurst((burst) => {
            burst.forward(received, 0);
            received.bytes(0)[received.offset(0)] = 0xff;
          }),
        );
        await arrive(frames(1));
      },
    );
    expect(left).toBe(1);
  });

  test('for a ring that stray completions would overrun', async () => {
    const options = { model: { format: 'dqo-rda', ringSize: 64 } };
    const { arrived, delivered } = await scenario(options, ({ model, frames }) => {
      model.fault({ type: 'invalid-rx-completion', count: 5 });
      for (const frame of frames(63)) model.inject(frame);
    });
    expect([arrived, delivered]).toEqual([63 - 5, 63 - 5]);
  });

  test('for a send from inside a burst, and a tally still counts', async () => {
    const tally = { sent: 0, unconfirmed: 0, cancelled: 0 };
    await scenario({}, async ({ nic, frames, sleep }) => {
      const [first, second] = frames(2);
      nic.tx[0].sendBurst((burst) => (void nic.tx[0].send(second), burst.push(first)), tally);
      await sleep();
    });
    expect(tally.sent).toBe(1);
  });
});

describe('bytes are checked', () => {
  /** Stands in for a faulty driver: the kit sees a frame as the wire leaves it. */
  const tearing = () => ({
    carry: ({ memory, offset }) => ((memory.bytes[offset + 60] ^= 1), true),
  });

  test.each([
    ['a burst', (nic) => nic.tx[0].sendBurst((burst) => burst.push(tcp(100)))],
    ['filled checksums', (nic) => nic.send({ data: tcp(100), fillChecksums: true })],
    ['segments', (nic) => nic.send({ data: tcp(3000), mss: 1000 })],
    ['pieces', (nic) => nic.send([tcp(100).subarray(0, 20), tcp(100).subarray(20)])],
  ])('of %s', async (_, send) => {
    const run = (wire) => scenario({ model: { wire } }, ({ nic }) => send(nic));
    expect((await run('none')).left).toBeGreaterThan(0);
    await expect(run(tearing)).rejects.toThrow(/frame 0 on the wire is torn/);
  });

  test.each([1, 2, 3, 4, 5])(
    'of GQI frames, %i descriptors before the count wraps',
    async (before) => {
      const model = { format: 'gqi-rda', ringSize: 64, counterStart: 2 ** 32 - before };
      const { left } = await scenario({ model }, async ({ nic }) => {
        const sends = [
          { data: tcp(3000), mss: 1000 },
          tcp(10),
          { data: tcp(20), fillChecksums: true },
        ];
        for (const frame of sends) expect(await nic.send(frame)).toEqual({ status: 'sent' });
      });
      expect(left).toBe(5);
    },
  );

  test('of packets that RSC merged', async () => {
    const run = (spoil) =>
      scenario({ nic: { rsc: true } }, async ({ nic, model, sleep }) => {
        nic.packets$.subscribe(({ data }) => spoil(data));
        for (const sequence of [0, 100, 200]) model.inject(tcp(100, sequence));
        for (const sequence of [5000, 5100]) model.inject(tcp(100, sequence));
        await sleep(10);
      });
    expect(await run(() => {})).toMatchObject({ arrived: 5, delivered: 2 });
    const spoilNext = (data) =>
      (new Uint8Array(data.buffer)[data.byteOffset + data.length + 200] ^= 1);
    await expect(run(spoilNext)).rejects.toThrow(/packet 4 is torn/);
  });
});
