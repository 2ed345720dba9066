// Frames in bursts must fare as they do one at a time.
import fc from 'fast-check';
import { formats, openNic } from 'gvnic';
import { createWorkerModel } from 'gvnic/model';
import { firstValueFrom, take, toArray } from 'rxjs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { frames, internetSum, ipFrame, numbered, range, toHex } from '../../support/frames.js';
import { numbersIn, record, rig } from '../../support/rig.js';

const lend = (bytes) => ({
  memory: { bytes, view: new DataView(bytes.buffer, bytes.byteOffset, bytes.length) },
  offset: 0,
  length: bytes.length,
});
const copyOf = ({ memory, offset, length }) => memory.bytes.slice(offset, offset + length);

/** A wire that offers `waiting` in bursts, and carries up to `room` frames. */
async function burstRig(format, nicOptions = {}) {
  const far = { port: undefined, waiting: [], left: [], sizes: [], room: Infinity };
  const onRoom = () => void far.waiting.splice(0, far.port.offerBurst(far.waiting));
  const carryBurst = (leaving, count) => {
    const taken = Math.min(count, far.room);
    far.room -= taken;
    far.left.push(...leaving.slice(0, taken).map(copyOf));
    far.sizes.push(taken);
    return taken;
  };
  const wire = (port) => {
    far.port = port;
    return { onRoom, carryBurst, carry: (frame) => carryBurst([frame], 1) === 1 };
  };
  const parts = await rig({ format, wire }, nicOptions);
  const arrive = (list) => {
    far.waiting.push(...list.map(lend));
    onRoom();
    return parts.clock.advance();
  };
  return { ...parts, far, arrive, packets: record(parts.nic.packets$) };
}

describe.each(formats)('%s', (format) => {
  test('a burst of more than the ring holds arrives whole, in order, around frames that are dropped', async () => {
    const { arrive, packets, model } = await burstRig(format, { mtu: 5000, rxRingSize: 64 });
    const lengthOf = (n) => (n % 50 === 7 ? 6000 : n % 9 === 0 ? 4500 : 60 + n);
    await arrive(range(700).flatMap((n) => [numbered(n, lengthOf(n)), new Uint8Array(n % 14)]));
    expect(numbersIn(packets)).toEqual(range(700).filter((n) => n % 50 !== 7));
    expect(model.stats()).toMatchObject({ received: 686, dropped: { tooLong: 14, tooShort: 700 } });
  });

  test('what the wire leaves of a burst waits for it, and goes once', async () => {
    const { nic, clock, far, model } = await burstRig(format);
    const sent = record(model.sent$);
    far.room = 70;
    const sending = nic.sendAll(frames(200));
    await clock.advance();
    expect([far.left.length, nic.stats().tx.sent]).toEqual([70, 70]);
    far.room = Infinity;
    far.port.resume();
    expect(await clock.until(sending)).toMatchObject({ sent: 200 });
    expect([numbersIn({ values: far.left }), numbersIn(sent)]).toEqual([range(200), range(200)]);
    expect(Math.max(...far.sizes)).toBeGreaterThan(1);
  });

  test('a fault strikes at its own frame, in the middle of a burst', async () => {
    const { nic, clock, far, model, arrive, packets } = await burstRig(format);
    model.fault({ type: 'rx-error', afterPackets: 20 });
    await arrive(frames(50));
    expect(numbersIn(packets)).toEqual(range(50).filter((n) => n !== 20));
    model.fault({ type: 'stall-tx', afterPackets: 20 });
    void nic.sendAll(frames(50));
    await clock.advance();
    expect(far.left).toHaveLength(20);
  });

  test('checksums and hashes are the same with a tag, which takes the long way, as without', async () => {
    const { arrive, packets } = await burstRig(format);
    const cases = fc.sample(
      fc.record({
        protocol: fc.constantFrom('tcp', 'udp'),
        sourcePort: fc.nat(0xffff),
        payload: fc.uint8Array({ minLength: 12, maxLength: 300, size: 'max' }),
        edits: fc.array(fc.tuple(fc.nat(45), fc.nat(255)), { maxLength: 1 }),
        padding: fc.nat(3),
      }),
      { numRuns: 1500, seed: 18 },
    );
    const pairs = cases.map(({ edits, padding, ...fields }) => {
      const frame = Buffer.concat([ipFrame(fields), Buffer.alloc(padding, 7)]);
      for (const [at, value] of edits) frame[14 + at] = value;
      const tag = Buffer.of(0x81, 0, 0, 5);
      return [frame, Buffer.concat([frame.subarray(0, 12), tag, frame.subarray(12)])];
    });
    await arrive(pairs.flat());
    const said = packets.values.map(({ l3, l4, hash, checksum }) => [l3, l4, hash, checksum]);
    expect(said.filter((_, at) => at % 2 === 0)).toEqual(said.filter((_, at) => at % 2 === 1));
    cases.forEach(({ edits }, at) => {
      const verdict = packets.values[2 * at].checksum;
      if (edits.length === 0) expect(verdict).toBe('good');
      if (internetSum(pairs[at][0].subarray(14, 34)) !== 0xffff && pairs[at][0][14] === 0x45)
        expect(verdict).not.toBe('good');
    });
    expect(said.filter(([, , , verdict]) => verdict !== 'good').length).toBeGreaterThan(500);
  });
});

test('a wire that miscounts a burst fails, and says how', async () => {
  const { nic, clock, model } = await rig({
    wire: () => ({ carry: () => true, carryBurst: () => true }),
  });
  void nic.sendAll(frames(10));
  await expect(clock.until(model.wireEnded)).rejects.toThrow(/carryBurst must return how many/);
});

test('frames of any length and any bytes cross shared memory unchanged, at an odd alignment', async () => {
  const model = await createWorkerModel({ format: 'gqi-qpl' });
  const nic = await openNic(model);
  onTestFinished(() => nic.close().then(() => model.close()));
  // Runs of 0xff and 0x7ff0 are NaNs to a copy that goes by doubles.
  const pattern = Uint8Array.from(range(3100), (at) => [0xff, 0xf0, 0x7f, at, 1][(at >> 1) % 5]);
  const lengths = [...range(120, 17), ...range(12, 250), ...range(12, 506), 1514, 2047, 3000];
  const sent = lengths.map((length, at) => pattern.subarray(at % 8, (at % 8) + length));
  const received = firstValueFrom(nic.packets$.pipe(take(sent.length), toArray()));
  for (const frame of sent) await nic.tx[0].send(frame);
  expect((await received).map(({ data }) => toHex(data))).toEqual(sent.map(toHex));
});
