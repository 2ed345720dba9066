import { formats } from 'gvnic';
import { buildEcho } from 'gvnic/packet';
import { scenario } from 'gvnic/testing';
import { describe, expect, test } from 'vitest';
import { ipFrame, numbered, toHex } from '../../support/frames.js';
import { record, rig } from '../../support/rig.js';
import { v6 } from '../../support/routed-frames.js';

const fill = { fillChecksums: true };
const end = (ip) => ({ mac: '02:00:00:00:00:01', ip });
/** Each frame, with the offsets of its checksums. The device can sum neither of the last two. */
const samples = [
  [ipFrame(), 24, 40],
  [ipFrame({ protocol: 'tcp', vlan: 7, payload: new Uint8Array(8001).fill(3) }), 28, 54],
  [ipFrame({ source: v6(1), destination: v6(2) }), 60],
  [Uint8Array.of(...ipFrame({ payload: Uint8Array.of(1) }), 9, 9, 9), 24, 40],
  [buildEcho({ from: end('10.0.0.1'), to: end('10.0.0.2') }), 24, 36],
];
const right = samples.map(([frame]) => toHex(frame));
const wrong = samples.map(([frame, ...fields]) =>
  fields.reduce((copy, at) => copy.fill(0xa5, at, at + 2), frame.slice()),
);

describe.each(formats)('checksums in a burst, in %s', (format) => {
  const open = async () => {
    const parts = await rig({ format, wire: 'none' });
    const log = record(parts.model.sent$);
    return {
      ...parts,
      sent: async () => (await parts.clock.advance(1), log.values.splice(0).map(toHex)),
    };
  };

  test('are filled for the frames of add and push that ask, on each lap of the ring', async () => {
    const { nic, sent } = await open();
    for (let lap = 0; lap < 80; lap++) {
      nic.tx[0].sendBurst((burst) => {
        for (const frame of wrong) burst.push(frame, fill);
        burst.push(wrong[0]);
        for (const frame of wrong) burst.bytes.set(frame, burst.add(frame.length, fill));
      });
      expect(await sent()).toEqual([...right, toHex(wrong[0]), ...right]);
    }
  });

  test('are filled by forward, which leaves the received packet alone and passes what is not IP', async () => {
    const { nic, model, sent } = await open();
    const after = [];
    nic.rx[0].bursts$.subscribe((received) => {
      nic.tx[0].sendBurst((burst) => {
        for (let index = 0; index < received.count; index++) burst.forward(received, index, fill);
      });
      for (let index = 0; index < received.count; index++) after.push(received.packet(index).data);
    });
    for (const frame of [...wrong, numbered(1)]) model.inject(frame);
    expect(await sent()).toEqual([...right, toHex(numbered(1))]);
    expect(after).toEqual([...wrong, numbered(1)]);
  });

  test('cannot be asked of a frame that is not IP, and the next burst is not affected', async () => {
    const { nic, sent } = await open();
    expect(() =>
      nic.tx[0].sendBurst((burst) =>
        [wrong[0], numbered(1)].forEach((frame) => burst.push(frame, fill)),
      ),
    ).toThrow(/needs a whole IPv4 or IPv6/);
    nic.tx[0].sendBurst((burst) => burst.push(wrong[0]));
    expect(await sent()).toEqual([toHex(wrong[0])]);
  });
});

test('a scenario expects such frames with their checksums filled', async () => {
  await scenario({ model: { wire: 'none' } }, async ({ nic, model, sleep }) => {
    const log = record(model.sent$);
    nic.tx[0].sendBurst((burst) => {
      burst.push(wrong[0], fill);
      burst.bytes.set(wrong[2], burst.add(wrong[2].length, fill));
    });
    await sleep(5);
    expect(log.values.map(toHex)).toEqual([right[0], right[2]]);
  });
});
