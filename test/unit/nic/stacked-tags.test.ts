import { formats, frameProblem } from 'gvnic';
import { describe, expect, test } from 'vitest';
import { ipFrame, numbered, range, toHex } from '../../support/frames.js';
import { record, rig } from '../../support/rig.js';
import { v6, withTags } from '../../support/routed-frames.js';

const stacks = [[0x88a8, 0x8100], [0x8100, 0x8100], [0x9100, 0x8100], [0x9100]];
const full = (more = 0) => ipFrame({ payload: new Uint8Array(1472 + more) });

test('each of two tags comes on top of the MTU, and a third does not', () => {
  const frames = [
    withTags(full(), 0x88a8, 0x8100),
    withTags(full(1), 0x88a8, 0x8100),
    withTags(full(1), 0x8100),
    withTags(full(), 0x88a8, 0x8100, 0x8100),
  ];
  expect(frames.map((frame) => frameProblem(frame, 1500))).toEqual([
    undefined,
    ...range(3).map(() => 'too-long'),
  ]);
});

describe.each(formats)('%s', (format) => {
  test.each([1500, 9216])('segments fill an MTU of %i, under any tags', async (mtu) => {
    const { nic, clock } = await rig({ format }, { mtu });
    const received = record(nic.packets$);
    for (const tags of stacks) {
      for (const family of [{}, { source: v6(1), destination: v6(2) }]) {
        const mss = mtu - (family.source ? 60 : 40);
        const payload = numbered(1, 2 * mss + 80);
        const frame = (fields) =>
          withTags(ipFrame({ protocol: 'tcp', ...family, ...fields }), ...tags);
        const result = await clock.until(nic.send({ data: frame({ payload }), mss }));
        await clock.advance();
        const segments = range(3).map((n) =>
          frame({
            payload: payload.subarray(n * mss, (n + 1) * mss),
            id: 1 + n,
            sequence: 1 + n * mss,
          }),
        );
        expect(result.status).toBe('sent');
        expect(received.values.splice(0).map(({ data }) => toHex(data))).toEqual(
          segments.map(toHex),
        );
      }
    }
  });

  test('checksums are filled in under any tags', async () => {
    const { nic, model, clock } = await rig({ format });
    const wire = record(model.sent$);
    const spoilt = stacks.map((tags) => withTags(ipFrame().fill(7, 40, 42), ...tags));
    await clock.until(nic.sendAll(spoilt.map((data) => ({ data, fillChecksums: true }))));
    expect(wire.values).toEqual(stacks.map((tags) => withTags(ipFrame(), ...tags)));
  });

  test('bursts take a full frame with two tags, and not one as long with a single tag', async () => {
    const { nic, model, clock } = await rig({ format, wire: 'none' }, { mtu: 1500 });
    const wire = record(model.sent$);
    const frame = withTags(full(), 0x88a8, 0x8100);
    const add = (bytes) =>
      nic.tx[0].sendBurst((burst) => burst.bytes.set(bytes, burst.add(bytes.length)));
    expect(() => add(withTags(full(4), 0x8100))).toThrow(/1522 with two/);
    add(frame);
    nic.rx[0].bursts$.subscribe((burst) =>
      nic.tx[0].sendBurst((out) => {
        out.forward(burst, 0);
        burst.view(1).setUint16(burst.offset(1) + 16, 0x0800);
        out.forward(burst, 1);
      }),
    );
    for (const _ of range(2)) model.inject(frame);
    await clock.advance();
    expect([wire.values, nic.stats().tx.dropped.invalid]).toEqual([[frame, frame], 1]);
  });
});
