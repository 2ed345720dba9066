// TCP between the device and a wire that takes it uncut.
import { formats } from 'gvnic';
import { describe, expect, test } from 'vitest';
import { ipFrame, numbered, range, toHex } from '../../support/frames.js';
import { record, rig } from '../../support/rig.js';

const MSS = 1400;
const v6 = (last) => [0xfd, ...Array(14).fill(0), last];
const families = [{}, { source: v6(1), destination: v6(2) }, { vlan: 9 }];
const payload = numbered(1, 60_001);
const COUNT = 43;

/** Segments `from` up to `to - 1` as one frame. Only the last has the push. */
const part = (family, from, to, more = {}) =>
  ipFrame({
    ...family,
    protocol: 'tcp',
    payload: payload.subarray(from * MSS, to * MSS),
    sequence: 0xffff_0000 + from * MSS,
    id: (0xfff0 + from) & 0xffff,
    flags: to === COUNT ? 0x18 : 0x10,
    ...more,
  });
const tso = (family) => part(family, 0, COUNT, { seed: true });
const segments = (family) => range(COUNT).map((n) => toHex(part(family, n, n + 1)));

async function tsoRig(modelOptions, nicOptions = {}) {
  const far = { port: undefined, left: [], takes: true };
  const carry = ({ memory, offset, length }, mss = 0) => {
    if (far.takes) far.left.push([toHex(memory.bytes.subarray(offset, offset + length)), mss]);
    return far.takes;
  };
  const wire = (port) => ((far.port = port), { carry, carryTso: carry });
  const parts = await rig({ ...modelOptions, wire }, { mtu: 1500, ...nicOptions });
  const arrive = (bytes, mss = MSS) => {
    const memory = { bytes, view: new DataView(bytes.buffer) };
    far.port.deliverTso({ memory, offset: 0, length: bytes.length }, mss);
    return parts.clock.advance();
  };
  return { ...parts, far, arrive, packets: record(parts.nic.packets$).values };
}

describe.each(formats)('%s', (format) => {
  test.each(families)('TSO leaves uncut, unless sent$ is watched: %j', async (family) => {
    const { nic, clock, model, far } = await tsoRig({ format });
    const send = () => clock.until(nic.send({ data: part(family, 0, COUNT), mss: MSS }));
    await send();
    expect(far.left).toEqual([[toHex(tso(family)), MSS]]);
    const sent = record(model.sent$);
    await send();
    expect(sent.values.map(toHex)).toEqual(segments(family));
    expect(model.stats().transmitted).toBe(2 * COUNT);
  });

  test.each(families)('without RSC, it arrives as a cable would have it: %j', async (family) => {
    const { arrive, packets } = await tsoRig({ format });
    await arrive(tso(family));
    expect(packets.map(({ data }) => toHex(data))).toEqual(segments(family));
    expect(new Set(packets.map(({ checksum }) => checksum))).toEqual(new Set(['good']));
  });

  test('long frames that wait for the wire keep their own bytes', async () => {
    const { nic, clock, far } = await tsoRig({ format });
    const frameOf = (n, seed) =>
      ipFrame({ protocol: 'tcp', payload: numbered(n, 60_000 - n), seed });
    far.takes = false;
    const sending = nic.sendAll(range(60).map((n) => ({ data: frameOf(n, false), mss: MSS })));
    await clock.advance();
    expect(nic.stats().tx.waiting).toBeGreaterThan(10);
    far.takes = true;
    far.port.resume();
    await clock.until(sending);
    expect(far.left.filter(([bytes], n) => bytes === toHex(frameOf(n, true)))).toHaveLength(60);
  });
});

describe.each(families)('with RSC: %j', (family) => {
  const format = 'dqo-rda';
  test.each([
    ['whole in large buffers', {}, 4096, [part(family, 0, COUNT)]],
    ['in 19 small ones at a time', {}, 2048, [part(family, 0, 27), part(family, 27, COUNT)]],
    ['unsummed, if the model may', { rscFillsChecksum: false }, 4096, [tso(family)]],
  ])('it arrives %s', async (_, options, rxBufferSize, expected) => {
    const { arrive, packets, model } = await tsoRig(
      { format, ...options },
      { rsc: true, rxBufferSize },
    );
    await arrive(tso(family));
    expect(packets.map(({ data, mss, checksum }) => [toHex(data), mss, checksum])).toEqual(
      expected.map((frame) => [toHex(frame), MSS, 'good']),
    );
    expect(model.stats().received).toBe(COUNT);
  });
});

test('segments that find no buffer, or are too long, are each counted', async () => {
  const { arrive, far, model } = await tsoRig({ format: 'dqo-rda' }, { rsc: true, rxRingSize: 64 });
  await arrive(tso({}), 2000);
  expect(model.stats().dropped.tooLong).toBe(30);
  const before = model.stats().received;
  await Promise.all(range(3).map(() => arrive(tso({}))));
  const { received, dropped } = model.stats();
  expect(dropped.noBuffer).toBeGreaterThan(0);
  expect(received - before + dropped.noBuffer).toBe(3 * COUNT);
  expect(far.left).toEqual([]);
});
