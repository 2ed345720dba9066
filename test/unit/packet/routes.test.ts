// test/conformance/views.test.ts has TShark read the same frames.
import fc from 'fast-check';
import { formats } from 'gvnic';
import { filterPackets, headersOf, summarize } from 'gvnic/packet';
import { from } from 'rxjs';
import { describe, expect, test } from 'vitest';
import { ipFrame } from '../../support/frames.js';
import { record, rig } from '../../support/rig.js';
import { routedFrames, withTags } from '../../support/routed-frames.js';

describe.each(['udp', 'tcp'])('%s', (protocol) => {
  test.each(routedFrames(protocol))('in %s', (_name, frame, isRight) => {
    const { ip, [protocol]: view } = headersOf(frame);
    expect(ip.protocol).toBe(protocol === 'udp' ? 17 : 6);
    expect(view && [view.destinationPort, view.payload.length, view.checksumIsRight]).toEqual(
      isRight === undefined ? undefined : [2000, 32, isRight],
    );
    const passed = record(from([frame]).pipe(filterPackets({ protocol, port: 1000 })));
    expect(passed.values.length).toBe(isRight === undefined ? 0 : 1);
  });
});

test('a tag of 0x9100 is a tag', () => {
  expect(headersOf(withTags(ipFrame(), 0x9100, 0x8100))).toMatchObject({
    vlan: { id: 100 },
    innerVlan: { id: 101 },
    ethernet: { etherType: 0x800 },
  });
});

test('no damage to these headers makes a view throw, or leave its frame', () => {
  const seeds = routedFrames('udp').map(([, frame]) => frame);
  const edit = fc.tuple(fc.integer({ min: 14, max: 90 }), fc.oneof(fc.nat(4), fc.nat(255)));
  let summed = 0;
  fc.assert(
    fc.property(fc.constantFrom(...seeds), fc.array(edit), fc.nat(200), (seed, edits, length) => {
      const frame = seed.slice(0, length);
      for (const [at, value] of edits) frame[at] = value;
      const { udp } = headersOf(frame);
      if (udp?.checksumIsRight !== undefined) summed++;
      return (!udp || udp.offset + 8 <= frame.length) && !/NaN|undefined/.test(summarize(frame));
    }),
    { seed: 1, numRuns: 5000 },
  );
  expect(summed).toBeGreaterThan(500);
});

test.each(formats)('%s: to the device and the driver, a fragment has no ports', async (format) => {
  const { nic, model, clock } = await rig({ format, wire: 'none' }, { queues: 2 });
  const [received, wire] = [record(nic.packets$), record(model.sent$)];
  const firsts = routedFrames('udp').filter(([name]) => /^a first IPv. fragment$/.test(name));
  for (const [, frame] of firsts) {
    for (const data of [frame, frame.with(frame.length - 39, 0)]) model.inject(data);
    await clock.advance();
    const [one, other] = received.values.splice(0);
    expect(headersOf(one).udp.sourcePort).not.toBe(headersOf(other).udp.sourcePort);
    expect(one).toMatchObject({ hash: other.hash, l4: 'other', checksum: 'unknown' });
    await expect(nic.send({ data: frame, mss: 8 })).rejects.toThrow(/no fragment/);
    await clock.until(nic.send({ data: other.data, fillChecksums: true }));
    expect(wire.values.splice(0)).toEqual([other.data]);
  }
  expect(firsts.length).toBe(2);
});
