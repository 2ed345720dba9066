import fc from 'fast-check';
import { formats } from 'gvnic';
import { describe, expect, test } from 'vitest';
import { fromHex, ipFrame, numbered, range, toHex } from '../../support/frames.js';
import { dqoFormats, gqiFormats, record, rig } from '../../support/rig.js';

const v6 = (last) => [...fromHex('fd00'.padEnd(30, '0')), last];
const families = [{}, { source: v6(1), destination: v6(2) }, { vlan: 9 }];
const wipe = (frame, ...places) => frame.map((byte, at) => (places.includes(at) ? 0x77 : byte));

/** The frames that segmenting must give, built without the product. */
function segmentsOf(payload, mss, fields) {
  const count = Math.max(1, Math.ceil(payload.length / mss));
  return range(count).map((n) =>
    toHex(
      ipFrame({
        ...fields,
        payload: payload.subarray(n * mss, (n + 1) * mss),
        id: 1 + n,
        sequence: 1 + n * mss,
        flags: n === count - 1 ? 0x18 : 0x10,
      }),
    ),
  );
}

/** Its length fields are for a short payload, as they cannot be right above 64 KiB. */
const large = (payload, fields) => [
  ipFrame({ ...fields, payload: new Uint8Array(0), flags: 0x18 }),
  payload,
];

describe.each(formats)('%s', (format) => {
  test('checksums are filled in, whatever the fields held, and the caller keeps its bytes', async () => {
    const { nic, model, clock } = await rig({ format });
    const wire = record(model.sent$);
    const whole = ['tcp', 'udp'].flatMap((protocol) =>
      families.flatMap((family) =>
        [1, 5001].map((size) => ({
          protocol,
          size,
          family,
          frame: ipFrame({ ...family, protocol, payload: numbered(0, 5100).subarray(0, size) }),
        })),
      ),
    );
    const spoilt = whole.map(({ protocol, size, family, frame }) =>
      wipe(
        frame,
        frame.length - size - (protocol === 'tcp' ? 4 : 2),
        family.source ? -1 : family.vlan ? 28 : 24,
      ),
    );
    const padded = Uint8Array.of(...whole[0].frame, 1, 2, 3);
    await clock.until(
      nic.sendAll([...spoilt, wipe(padded, 50)].map((data) => ({ data, fillChecksums: true }))),
    );
    expect(wire.values.map(toHex)).toEqual([...whole.map(({ frame }) => frame), padded].map(toHex));
    expect(spoilt[0][50]).toBe(0x77);
  });

  test('any TCP payload and MSS gives the right segments, as one send, on the smallest rings', async () => {
    const { nic, model, clock } = await rig({
      format,
      ringSize: 64,
      txPages: format === 'gqi-qpl' ? 5 : 64,
      wire: 'none',
    });
    const wire = record(model.sent$);
    const source = numbered(1, 200_000);
    const sizes = fc.oneof(
      fc.integer({ min: 0, max: 3000 }),
      fc.integer({ min: 60_000, max: 70_000 }),
      fc.constant(200_000),
    );
    await fc.assert(
      fc.asyncProperty(
        sizes,
        fc.constantFrom(87, 88, 536, 1448, 9000),
        fc.constantFrom(...families),
        async (size, mss, family) => {
          const [payload, fields] = [
            source.subarray(0, mss < 100 ? size % 20_000 : size),
            { ...family, protocol: 'tcp' },
          ];
          wire.values = [];
          expect(await clock.until(nic.send({ data: large(payload, fields), mss }))).toEqual({
            status: 'sent',
          });
          expect(wire.values.map(toHex).join() === segmentsOf(payload, mss, fields).join()).toBe(
            true,
          );
        },
      ),
      { seed: 6, numRuns: 25 },
    );
  });

  test('the device does the segmenting, and the ring recovers all its credit', async () => {
    const { nic, model, clock } = await rig({ format, ringSize: 64, wire: 'none' });
    const frame = { data: large(new Uint8Array(30_000), { protocol: 'tcp' }), mss: 3000 };
    await clock.until(nic.sendAll(range(100).flatMap((n) => [frame, numbered(n)])));
    expect([nic.stats().tx.sent, model.stats().transmitted]).toEqual([200, 1100]);
  });

  test('a frame in more pieces than a descriptor chain allows, some empty, is merged', async () => {
    const { nic, model, clock } = await rig({ format });
    const wire = record(model.sent$);
    const frame = numbered(1, 300);
    await clock.until(
      nic.send(range(30).flatMap((n) => [frame.subarray(10 * n, 10 * n + 10), new Uint8Array(0)])),
    );
    expect(wire.values).toEqual([frame]);
  });

  test('a split frame that a reset cuts in two is unconfirmed', async () => {
    const { nic, model, clock } = await rig({ format, ringSize: 64, wire: 'none' });
    model.fault({ type: 'stall-wire' });
    const result = nic.send({ data: large(new Uint8Array(5000), { protocol: 'tcp' }), mss: 50 });
    await clock.advance();
    await clock.until(nic.reset());
    model.fault({ type: 'resume-wire' });
    expect([await clock.until(result), nic.stats().tx.sent > 0]).toEqual([
      { status: 'unconfirmed' },
      true,
    ]);
  });

  test('each packet has its type, checksum status and hash, in bursts too', async () => {
    const { nic, model, clock } = await rig({ format });
    const received = record(nic.packets$);
    const inBursts = [];
    nic.rx[0].bursts$.subscribe((burst) =>
      inBursts.push(
        ...range(burst.count).map((i) => [
          burst.l3(i),
          burst.l4(i),
          burst.checksum(i),
          burst.hash(i),
        ]),
      ),
    );
    const ping = fromHex(
      '020000000001 020000000002 0800 4500001c 00010000 4001 66de 0a000001 0a000002 0800 f7fd 00010001',
    );
    const odd = ipFrame({ payload: new Uint8Array(3) });
    for (const frame of [
      ipFrame({ protocol: 'tcp', payload: numbered(0, 5001) }),
      ipFrame(families[1]),
      ipFrame(families[2]),
      Uint8Array.of(...odd, 9, 8),
      ping,
      wipe(odd, 43),
      wipe(odd, 20),
      numbered(0),
    ]) {
      model.inject(frame);
    }
    await clock.advance();
    expect(received.values.map(({ l3, l4, checksum }) => [l3, l4, checksum].join(' '))).toEqual([
      'ipv4 tcp good',
      'ipv6 udp good',
      'ipv4 udp good',
      'ipv4 udp good',
      'ipv4 icmp good',
      // A GQI device gives no sum for a packet that it found bad.
      `ipv4 udp ${format.startsWith('dqo') ? 'bad' : 'unknown'}`,
      'ipv4 other unknown',
      'other other unknown',
    ]);
    expect(inBursts).toEqual(
      received.values.map(({ l3, l4, checksum, hash }) => [l3, l4, checksum, hash]),
    );
  });

  test("RSS hashes are Microsoft's published ones", async () => {
    const { nic, clock } = await rig({ format }, { queues: 4 });
    const received = record(nic.packets$);
    const vectors = [
      ['420995bb', 2794, 'a18e6450', 1766, 0x51ccc178],
      ['c75c6f02', 14230, '41458c53', 4739, 0xc626b0ea],
      [
        '3ffe250102001fff0000000000000007',
        2794,
        '3ffe2501020000030000000000000001',
        1766,
        0x40207d3d,
      ],
      [
        '3ffe050100080000026097fffe40efab',
        14230,
        'ff020000000000000000000000000001',
        4739,
        0xdde51bbf,
      ],
    ];
    for (const [from, sourcePort, to, destinationPort] of vectors) {
      await clock.until(
        nic.send(
          ipFrame({
            protocol: 'tcp',
            source: [...fromHex(from)],
            sourcePort,
            destination: [...fromHex(to)],
            destinationPort,
          }),
        ),
      );
      await clock.advance();
    }
    expect(received.values.map(({ hash, queue }) => [hash, queue])).toEqual(
      vectors.map((vector) => [vector[4], vector[4] % 4]),
    );
  });
});

test.each([
  [{ data: numbered(0), mss: 100 }, /needs a TCP or UDP packet/],
  [{ data: numbered(0), fillChecksums: true }, /needs a whole IPv4 or IPv6 packet/],
  [
    { data: large(new Uint8Array(5000), { protocol: 'tcp' }), mss: 1461 },
    /frames of 1515 bytes, too long for MTU 1500/,
  ],
  [{ data: large(new Uint8Array(5000), { protocol: 'tcp' }), mss: 1 }, /at most 4096 segments/],
  [
    { data: large(new Uint8Array(262_143), { protocol: 'tcp' }), mss: 1000 },
    /at most 262143 bytes/,
  ],
  [{ data: large(new Uint8Array(20_000), { protocol: 'tcp' }), mss: 9729 }, /mss|too long/],
  [[new Uint8Array(0)], /0 bytes/],
  [[numbered(0), 'text'], /must be a Uint8Array/],
])('an impossible offload is refused before it is posted (%#)', async (frame, message) => {
  for (const format of formats) {
    const { nic, clock } = await rig({ format, ringSize: 64 }, { mtu: 1500 });
    await expect(nic.send(frame)).rejects.toMatchObject({
      code: 'invalid-frame',
      message: expect.stringMatching(message),
    });
    expect(await clock.until(nic.send(numbered(0)))).toEqual({ status: 'sent' });
  }
});

test.each(gqiFormats)('%s says what it lacks, and refuses it', async (format) => {
  const { nic, clock } = await rig({ format });
  expect(nic.capabilities).toMatchObject({
    udpSegmentation: false,
    rsc: false,
    headerSplit: false,
    timestamps: false,
    moderation: false,
  });
  await expect(nic.send({ data: ipFrame(), mss: 10 })).rejects.toMatchObject({
    code: 'unsupported',
  });
  for (const setting of [
    { rsc: true },
    { headerSplit: true },
    { timestamps: true },
    { rxModerationUs: 20 },
  ]) {
    await expect(clock.until(nic.configure(setting))).rejects.toMatchObject({
      code: 'unsupported',
      message: expect.stringContaining('nic.capabilities'),
    });
  }
});

describe.each(dqoFormats)('%s', (format) => {
  const payload = numbered(2, 20_500);

  test('UDP is segmented too', async () => {
    const { nic, model, clock } = await rig({ format });
    const wire = record(model.sent$);
    await clock.until(nic.send({ data: large(payload, {}), mss: 1000 }));
    expect(wire.values.map(toHex)).toEqual(segmentsOf(payload, 1000, {}));
  });

  test('RSC gives one long packet, and sending that gives the segments back', async () => {
    const { nic, model, clock } = await rig({ format, wire: 'none' }, { rsc: true, mtu: 1500 });
    const [received, wire] = [record(nic.packets$), record(model.sent$)];
    const segments = segmentsOf(payload, 1000, { protocol: 'tcp' });
    for (const hex of segments) model.inject(fromHex(hex));
    await clock.advance();
    expect(received.values.map(({ data, mss, checksum }) => [data.length, mss, checksum])).toEqual([
      [20_554, 1000, 'good'],
    ]);
    await clock.until(nic.send(received.values[0]));
    expect(wire.values.map(toHex)).toEqual(segments);
  });

  test('a burst does not forward a merged packet as one frame, even if it would fit', async () => {
    const { nic, model, clock } = await rig({ format, wire: 'none' }, { rsc: true });
    nic.rx[0].bursts$.subscribe((burst) => nic.tx[0].sendBurst((out) => out.forward(burst, 0)));
    for (const hex of segmentsOf(numbered(2, 1000), 500, { protocol: 'tcp' }))
      model.inject(fromHex(hex));
    await clock.advance();
    expect(nic.stats()).toMatchObject({
      rx: { packets: 1 },
      tx: { sent: 0, dropped: { invalid: 1 } },
    });
  });

  test('timestamps stay right as their 32 bits wrap, and across a reset', async () => {
    const { nic, model, clock } = await rig({ format }, { timestamps: true });
    const received = record(nic.packets$);
    for (const round of range(5)) {
      await clock.advance(3111);
      if (round === 3) await clock.until(nic.reset());
      model.inject(numbered(round));
      await clock.advance();
    }
    expect(received.values.map(({ timestamp }) => timestamp)).toEqual(
      range(5, 1).map((n) => BigInt(n) * 3_111_000_000n),
    );
  });
});

test('header split tells where the payload starts, and packets are still whole', async () => {
  const { nic, clock } = await rig({ format: 'dqo-rda', ringSize: 64 }, { headerSplit: true });
  const received = record(nic.packets$);
  const sent = range(50).flatMap((n) => [
    ipFrame({ protocol: 'tcp', payload: numbered(n, 5000) }),
    ipFrame({ id: n, payload: new Uint8Array(0) }),
    numbered(n),
  ]);
  await clock.until(nic.sendAll(sent));
  await clock.advance();
  expect(received.values.map(({ data }) => toHex(data))).toEqual(sent.map(toHex));
  expect(received.values.slice(-3).map(({ headerLength }) => headerLength)).toEqual([54, 42, 0]);
});
