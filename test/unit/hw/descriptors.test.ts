// The driver and the model share their layouts, so a shared mistake would survive a round trip.
// These bytes are written out from the protocol, and compared with what is really in DMA memory.
import { expect, test } from 'vitest';
import { frames, ipFrame, numbered, range, toHex } from '../../support/frames.js';
import { bench, dqoFormats, eventsOf, gqiFormats, record, spy } from '../../support/rig.js';

async function watched(format, options = {}, modelOptions = {}) {
  const { model, open, clock } = bench({ format, features: [], ...modelOptions });
  const { device, writes, memory } = spy(model);
  const nic = await open(options, device);
  const created = (name) => eventsOf(nic, 'admin').find(({ command }) => command === name).fields;
  const bytesRung = (index) =>
    writes
      .filter(({ bar, offset }) => bar === 2 && offset === 4 * index)
      .map(({ value }) => toHex(new Uint8Array(Uint32Array.of(value).buffer)));
  const at = (address, length) => toHex(memory(address, length));
  return {
    nic,
    model,
    clock,
    memory,
    at,
    bytesRung,
    tx: created('createTxQueue'),
    rx: created('createRxQueue'),
  };
}

test('GQI-QPL transmit: list offsets on cache lines, and a big-endian running count', async () => {
  const { nic, clock, at, tx, bytesRung } = await watched('gqi-qpl');
  await clock.until(Promise.all([nic.send(numbered(0, 300)), nic.send(numbered(1, 60))]));
  expect(at(tx.ringAddress, 16)).toBe('00000001' + '012c012c' + '0000000000000000');
  expect(at(tx.ringAddress + 16, 16)).toBe('00000001' + '003c003c' + '0000000000000140');
  expect(bytesRung(256)).toEqual(['00000002']);
});

test('GQI transmit: the metadata descriptor at count 0 has an L4 hash that is not 0', async () => {
  const { nic, clock, at, tx } = await watched('gqi-qpl', {}, { counterStart: 2 ** 32 - 1 });
  await clock.until(nic.send(numbered(0)));
  expect(at(tx.ringAddress, 16)).toBe('30100000' + '00000001' + '0000000000000000');
});

test('GQI-RDA transmit: a big-endian bus address above 4 GiB', async () => {
  const { nic, clock, memory, tx } = await watched('gqi-rda');
  await clock.until(nic.send(numbered(5)));
  const address = Number(Buffer.from(memory(tx.ringAddress, 16)).readBigUint64BE(8));
  expect(address).toBeGreaterThan(2 ** 32);
  expect(memory(address, 64)).toEqual(numbered(5));
});

test('GQI receive: the pad counts in the length, and the sequence runs 1 to 7', async () => {
  const { model, clock, at, rx, bytesRung } = await watched('gqi-qpl');
  expect(at(rx.bufferRingAddress, 16)).toBe('0000000000000000' + '0000000000000800');
  expect(bytesRung(512)).toEqual(['00000400']);
  for (const frame of [ipFrame(), numbered(0, 3000), ...frames(5)]) model.inject(frame);
  await clock.advance();
  const tails = [0, 1, 2, 6, 7].map((slot) => at(rx.completionRingAddress + slot * 64 + 60, 4));
  expect(tails).toEqual(['004c0481', '08002002', '03ba0003', '00420007', '00420001']);
});

test.each(gqiFormats)(
  '%s interrupts: unmask, mask in the handler, then acknowledge and re-arm',
  async (format) => {
    const { model, clock, rx, bytesRung } = await watched(format);
    model.inject(numbered(0));
    await clock.advance();
    expect(bytesRung(16 + rx.blockId)).toEqual(['40000000', '00000000', '40000000', 'a0000000']);
  },
);

test.each(dqoFormats)(
  '%s transmit: tags, a report every 32 descriptors, and their completions',
  async (format) => {
    const { nic, clock, at, memory, tx, bytesRung } = await watched(format);
    await clock.until(Promise.all(frames(33, 300).map((frame) => nic.send(frame))));
    const tails = [0, 30, 31, 32].map((slot) => at(tx.ringAddress + slot * 16 + 8, 8));
    expect(tails).toEqual([
      '2c00000000002c01',
      '2c0000001e002c01',
      'ac0000001f002c01',
      '2c00000020002c01',
    ]);
    const address = Number(Buffer.from(memory(tx.ringAddress, 8)).readBigUint64LE());
    expect(memory(address, 300)).toEqual(numbered(0, 300));
    expect(bytesRung(256)).toEqual(['21000000']);
    const completions = [1, 31, 32].map((slot) => at(tx.completionRingAddress + slot * 8, 8));
    expect(completions).toEqual(['0090010000000000', '00a0200000000000', '00901f0000000000']);
  },
);

test.each(dqoFormats)(
  '%s receive: buffer ids, the generation bit and the end of a packet',
  async (format) => {
    const { model, clock, at, memory, rx, bytesRung } = await watched(format);
    expect(bytesRung(512)).toEqual(['ff030000']);
    const second = Buffer.from(memory(rx.bufferRingAddress + 32, 32));
    model.inject(numbered(0, 3000));
    await clock.advance();
    expect(second.readUint16LE(0)).toBe(1);
    expect(memory(Number(second.readBigUint64LE(8)), 952)).toEqual(
      numbered(0, 3000).subarray(2048),
    );
    expect(at(rx.completionRingAddress + 4, 10)).toBe('00480000' + '01000000' + '0000');
    expect(at(rx.completionRingAddress + 36, 10)).toBe('b8430000' + '03000000' + '0100');
    expect(bytesRung(16 + rx.blockId)).toEqual(['01000000', '19000000']);
  },
);

test.each([
  ['gqi-qpl', '40000000'],
  ['gqi-rda', '40000000'],
  ['dqo-qpl', '18000040'],
  ['dqo-rda', '18000040'],
])('%s sets the interrupt doorbell once when polling', async (format, bytes) => {
  const { rx, bytesRung } = await watched(format, { poll: true });
  expect(bytesRung(16 + rx.blockId)).toEqual([bytes]);
});

test.each(dqoFormats)(
  '%s: a refill that ends on the last slot rings 0, not the ring size',
  async (format) => {
    const { nic, model, clock, bytesRung, rx } = await watched(format, { poll: true });
    // The first fill stops one short of the end, so 1025 more end on it.
    for (const count of [9, 1008, 8]) {
      for (const frame of frames(count)) model.inject(frame);
      await clock.advance(1);
    }
    expect([rx.bufferRingSize, nic.stats().rx.dropped.unsubscribed]).toEqual([1024, 1025]);
    expect(bytesRung(512).slice(-2)).toEqual(['f8030000', '00000000']);
  },
);

test.each(gqiFormats)(
  '%s: headers that the caller split are whole in the first descriptor',
  async (format) => {
    const { nic, model, clock, memory, tx } = await watched(format);
    const wire = record(model.sent$);
    const frame = ipFrame({ protocol: 'tcp', payload: numbered(0, 1000) });
    // Cuts in the Ethernet, IP and TCP headers.
    const data = [[0, 9], [9, 30], [30, 40], [40, 51], [51]].map((cut) => frame.subarray(...cut));
    await clock.until(nic.sendAll([data, { data, fillChecksums: true }, { data, mss: 500 }]));
    const firstLengths = range(3).map((slot) =>
      Buffer.from(memory(tx.ringAddress + slot * 16, 16)).readUint16BE(6),
    );
    expect(firstLengths).toEqual([1054, 1054, 54]);
    expect(wire.values.slice(0, 2)).toEqual([frame, frame]);
    expect(wire.values.slice(2).map(({ length }) => length)).toEqual([554, 554]);
  },
);

// The model computes checksums afresh, so only these tests would notice a wrong seed.
const largeTcp = { data: ipFrame({ protocol: 'tcp', payload: new Uint8Array(5000) }), mss: 1000 };

test('GQI TSO: the headers alone come first, and the seed has the whole length in it', async () => {
  const { nic, clock, at, memory, tx } = await watched('gqi-rda');
  await clock.until(nic.send(largeTcp));
  expect([at(tx.ringAddress, 8), at(tx.ringAddress + 16, 8)]).toEqual([
    '1108110213be0036',
    '2007000003e81388',
  ]);
  const address = Number(Buffer.from(memory(tx.ringAddress, 16)).readBigUint64BE(8));
  // 0a00 + 0001 + 0a00 + 0002, the protocol 6, and 5020 bytes.
  expect(at(address + 50, 2)).toBe('27a5');
});

test('DQO TSO: a context, then a descriptor a page, and a seed without the length', async () => {
  const { nic, clock, at, memory, tx } = await watched('dqo-rda');
  await clock.until(nic.send(largeTcp));
  expect(at(tx.ringAddress, 16)).toBe('88130000' + 'e8033600' + '2500000000000000');
  expect([at(tx.ringAddress + 24, 8), at(tx.ringAddress + 40, 8)]).toEqual([
    '4c00000000000010',
    '6c0000000000be03',
  ]);
  const address = Number(Buffer.from(memory(tx.ringAddress + 16, 8)).readBigUint64LE());
  expect(at(address + 50, 2)).toBe('1409');
});
