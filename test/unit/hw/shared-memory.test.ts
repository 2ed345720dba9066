// Memory that the device writes too: how large it is, where it lies, and in what order it is read.
import { formats } from 'gvnic';
import { describe, expect, onTestFinished, test } from 'vitest';
import { frames, ipFrame, numbered, range } from '../../support/frames.js';
import {
  bench,
  dqoFormats,
  eventsOf,
  intercept,
  numbersIn,
  record,
  rig,
  spy,
} from '../../support/rig.js';

const fieldsOf = (nic, name) =>
  eventsOf(nic, 'admin')
    .filter(({ command }) => command === name)
    .map(({ fields }) => fields);

/** Makes an entry's first reads see the zeroes that it held, as if it were written after them. */
function lateWrites() {
  const late = { entry: new Uint8Array(0), staleReads: 0 };
  // The driver never writes to a completion ring, so a view that writes is the model's.
  const writers = new WeakSet();
  const prototype = DataView.prototype;
  for (const type of ['Uint8', 'Uint16', 'Uint32', 'Int32']) {
    const [get, set] = [`get${type}`, `set${type}`];
    const [read, write] = [prototype[get], prototype[set]];
    onTestFinished(() => void Object.assign(prototype, { [get]: read, [set]: write }));
    prototype[set] = function (offset, value, little) {
      writers.add(this);
      write.call(this, offset, value, little);
    };
    prototype[get] = function (offset, little) {
      if (late.staleReads > 0 && this.buffer === late.entry.buffer && !writers.has(this)) {
        const at = this.byteOffset + offset - late.entry.byteOffset;
        if (at >= 0 && at < late.entry.length) return (late.staleReads--, 0);
      }
      return read.call(this, offset, little);
    };
  }
  return late;
}

async function polled(format) {
  const { model, open, clock } = bench({ format, ringSize: 64, wire: 'none' });
  const { device, memory } = spy(model);
  return { model, clock, memory, nic: await open({ poll: true }, device), late: lateWrites() };
}

describe.each(formats)('%s', (format) => {
  test('an RX completion written between any two reads is taken whole', async () => {
    const { nic, model, clock, memory, late } = await polled(format);
    const [{ completionRingAddress }] = fieldsOf(nic, 'createRxQueue');
    const size = dqoFormats.includes(format) ? 32 : 64;
    const received = record(nic.packets$);
    for (const n of range(8)) {
      Object.assign(late, { entry: memory(completionRingAddress + n * size, size), staleReads: n });
      model.inject(numbered(n, 100 + n));
      await clock.advance(10);
      expect([late.staleReads, numbersIn(received)]).toEqual([0, range(n + 1)]);
    }
    expect(nic.stats()).toMatchObject({ rx: { invalidCompletions: 0 }, resets: 0 });
  });

  test('one queue pair gets all the counters that the device advertises', async () => {
    // This device has two counters for each of its queues, and hands out the last ones first.
    const { nic, clock } = await rig({ format, queues: 24 }, { queues: 1 });
    expect(fieldsOf(nic, 'configureResources')).toMatchObject([{ counterCount: 48 }]);
    expect(await clock.until(nic.send(numbered(0)))).toEqual({ status: 'sent' });
  });

  test('4 MiB of buffers work in 2 MiB pages that are not adjacent', async () => {
    const { model, open, clock } = bench({ format, ringSize: 1024 });
    const blocks = [];
    const device = intercept(model, (bus) => ({
      allocate: (pieces) => blocks[blocks.push(bus.allocate(pieces)) - 1],
    }));
    const nic = await open({}, device);
    const received = record(nic.packets$);
    await clock.until(nic.sendAll(frames(2100)));
    await clock.advance();
    expect(numbersIn(received)).toEqual(range(2100));

    const { bytes, addresses } = blocks.find((block) => block.addresses.length === 2);
    expect(Math.abs(addresses[1] - addresses[0])).toBeGreaterThan(2 ** 21);
    const header = numbered(0).subarray(0, 14);
    for (const page of [bytes.subarray(0, 2 ** 21), bytes.subarray(2 ** 21)]) {
      expect(Buffer.from(page).includes(header)).toBe(true);
    }
  });

  test('statistics have room for every queue after their count grows', async () => {
    const { nic, model, clock } = await rig(
      { format, ringSize: 64, txPages: 4 },
      { queues: 1, mtu: 1500 },
    );
    const overflow = async () => {
      for (const n of range(2000)) model.inject(ipFrame({ sourcePort: n }));
      await clock.advance(1000);
    };
    await overflow();
    const before = nic.stats().device.rxNoBufferDrops;
    await clock.until(nic.configure({ queues: 16 }));
    await overflow();
    const { noBuffer } = model.stats().dropped;
    expect(before).toBeGreaterThan(0);
    expect(noBuffer).toBeGreaterThan(before);
    expect(nic.stats().device.rxNoBufferDrops).toBe(noBuffer);
    // A header, then for each queue pair 8 entries of the driver's and 4 of the device's.
    expect(fieldsOf(nic, 'reportStats').at(-1).length).toBe(8 + 16 * 12 * 16);
  });
});

test.each(dqoFormats)(
  '%s: a TX completion written between any two reads is taken whole',
  async (format) => {
    const { nic, clock, memory, late } = await polled(format);
    const [{ completionRingAddress }] = fieldsOf(nic, 'createTxQueue');
    for (const n of range(8)) {
      Object.assign(late, { entry: memory(completionRingAddress + n * 8, 8), staleReads: n });
      expect([await clock.until(nic.send(numbered(n))), late.staleReads]).toEqual([
        { status: 'sent' },
        0,
      ]);
    }
    expect(nic.stats()).toMatchObject({ tx: { invalidCompletions: 0 }, resets: 0 });
  },
);
