import { describe, expect, test } from 'vitest';
import { nicTimestampReport, statsEntry } from '../../../src/protocol/admin.js';
import { dqoRxBuffer, dqoTxGeneralContext, dqoTxTsoContext } from '../../../src/protocol/dqo.js';
import { gqiTxPacket, gqiTxSegment } from '../../../src/protocol/gqi.js';
import {
  flowConfigure,
  flowQueryEntry,
  flowQueryHeader,
  flowSpec,
  rssTableEntry,
} from '../../../src/protocol/steering.js';
import {
  frames,
  fromHex,
  internetSum,
  ipFrame,
  numbered,
  range,
  toHex,
} from '../../support/frames.js';
import { configured, dqoData, RawDriver } from '../../support/raw-driver.js';

const v6 = (text) => [...fromHex(text)];
const families = {
  IPv4: { l3: 14, l4: 34 },
  IPv6: {
    l3: 14,
    l4: 54,
    source: v6('fd00'.padEnd(31, '0') + '1'),
    destination: v6('fd00'.padEnd(31, '0') + '2'),
  },
  'IPv4 in a VLAN': { l3: 18, l4: 38, vlan: 7 },
};
const payload = numbered(1, 2501);
const pieces = [0, 1000, 2000].map((start) => payload.subarray(start, start + 1000));

async function transmit(format, frame, build) {
  const driver = configured(format);
  const queue = driver.createQueue('tx');
  // Across a page boundary, as a GQI FIFO allows.
  queue.buffers.bytes.set(frame, 4090);
  await driver.post(queue, ...build((offset) => queue.at(4090 + offset)));
  expect(driver.violations).toEqual([]);
  return driver.wire.map(toHex);
}

describe.each(Object.entries(families))('TX offloads over %s', (_, { l3, l4, ...family }) => {
  const tcpSegments = pieces.map((piece, n) =>
    toHex(
      ipFrame({
        ...family,
        protocol: 'tcp',
        payload: piece,
        id: 1 + n,
        sequence: 2 ** 32 - 500 + 1000 * n,
        flags: [0x90, 0x10, 0x19][n],
      }),
    ),
  );
  const largeTcp = ipFrame({
    ...family,
    protocol: 'tcp',
    payload,
    sequence: 2 ** 32 - 500,
    flags: 0x99,
    seed: true,
  });

  test.each(['tcp', 'udp'])('both formats finish a %s checksum', async (protocol) => {
    const [seeded, whole] = [true, false].map((seed) =>
      ipFrame({ ...family, protocol, payload, seed }),
    );
    const { length } = seeded;
    const gqi = {
      checksum: 1,
      l4Offset: l4 / 2,
      checksumOffset: protocol === 'tcp' ? 8 : 3,
      descriptorCount: 1,
      packetLength: length,
      segmentLength: length,
    };
    expect(
      await transmit('gqi-qpl', seeded, (at) => [[gqiTxPacket, { ...gqi, segmentAddress: at(0) }]]),
    ).toEqual([toHex(whole)]);
    expect(
      await transmit('dqo-qpl', seeded, (at) => [dqoData(at(0), length, { checksum: 1 })]),
    ).toEqual([toHex(whole)]);
  });

  test('GQI segments TCP, past a metadata descriptor', async () => {
    const header = l4 + 20;
    const wire = await transmit('gqi-rda', largeTcp, (at) => [
      [
        gqiTxPacket,
        {
          type: 1,
          checksum: 1,
          l4Offset: l4 / 2,
          checksumOffset: 8,
          descriptorCount: 3,
          packetLength: largeTcp.length,
          segmentLength: header,
          segmentAddress: at(0),
        },
      ],
      [gqiTxSegment, { type: 3 }],
      [
        gqiTxSegment,
        {
          type: 2,
          l3Offset: l3 / 2,
          mss: 1000,
          segmentLength: payload.length,
          segmentAddress: at(header),
        },
      ],
    ]);
    expect(wire).toEqual(tcpSegments);
  });

  test.each(['tcp', 'udp'])('DQO segments %s, past a general context', async (protocol) => {
    const frame = protocol === 'tcp' ? largeTcp : ipFrame({ ...family, payload, seed: true });
    const wire = await transmit('dqo-rda', frame, (at) => [
      [
        dqoTxTsoContext,
        {
          type: 5,
          tso: 1,
          mss: 1000,
          headerLength: frame.length - payload.length,
          payloadLength: payload.length,
        },
      ],
      [dqoTxGeneralContext, { type: 4 }],
      dqoData(at(0), 100, { checksum: 1, endOfPacket: 0 }),
      dqoData(at(100), frame.length - 100, { checksum: 1 }),
    ]);
    expect(wire).toEqual(
      protocol === 'tcp'
        ? tcpSegments
        : pieces.map((piece, n) => toHex(ipFrame({ ...family, payload: piece, id: 1 + n }))),
    );
  });
});

test('DQO leaves a frame that is not IP alone when asked for a checksum', async () => {
  expect(
    await transmit('dqo-rda', numbered(1), (at) => [dqoData(at(0), 64, { checksum: 1 })]),
  ).toEqual([toHex(numbered(1))]);
});

describe('receive', () => {
  const flip = (frame, at, bits = 1) =>
    frame.map((byte, index) => (index === at ? byte ^ bits : byte));

  test('GQI gives the sum of a good packet, and none for a bad one', async () => {
    const driver = configured('gqi-qpl');
    const queue = await driver.openRx();
    const good = ipFrame({ protocol: 'tcp', payload: numbered(0, 99) });
    await driver.inject(good, flip(good, 70), flip(good, 20, 0x20));
    expect(driver.received(queue)).toMatchObject([
      { ipv4: 1, tcp: 1, checksum: internetSum(good.subarray(14)) },
      { ipv4: 1, tcp: 1, checksum: 0 },
      { ipv4: 1, tcp: 0, ipFragment: 1, checksum: 0 },
    ]);
  });

  test('DQO reports types through its map, and says which checksum is bad', async () => {
    const driver = configured('dqo-rda');
    const queue = await driver.openRx();
    const map = driver.allocate(2048);
    driver.admin('getPtypeMap', { address: map.address, length: 2048 });
    const tcp = ipFrame({ protocol: 'tcp' });
    await driver.inject(tcp, flip(tcp, 22), flip(tcp, 70), ipFrame(families.IPv6), numbered(0));
    const seen = driver
      .received(queue)
      .map((entry) =>
        [
          ...map.bytes.subarray(2 * entry.ptype, 2 * entry.ptype + 2),
          entry.l3l4Processed,
          entry.ipChecksumError,
          entry.l4ChecksumError,
        ].join(''),
      );
    expect(seen).toEqual(['22100', '22110', '22101', '33100', '10000']);
  });

  test('header split puts headers in their own buffer, unless they do not fit', async () => {
    const driver = configured('dqo-rda');
    const queue = await driver.openRx({ headerBufferSize: 64 });
    const frame = ipFrame({ protocol: 'tcp', payload });
    await driver.inject(
      frame,
      ipFrame({ payload: new Uint8Array(0) }),
      ipFrame({ ...families.IPv6, protocol: 'tcp' }),
    );
    expect(driver.received(queue)).toMatchObject([
      { splitHeader: 1, headerLength: 54, length: 2048, endOfPacket: 0 },
      { splitHeader: 0, headerLength: 0, length: 453, endOfPacket: 1 },
      { splitHeader: 1, headerLength: 42, length: 0, endOfPacket: 1 },
      { splitHeader: 0, headerOverflow: 1, length: 106 },
    ]);
    expect(
      toHex(queue.headers.bytes.subarray(0, 54)) + toHex(queue.buffers.bytes.subarray(0, 2501)),
    ).toBe(toHex(frame));
  });

  describe('RSC', () => {
    const segments = (more = () => ({})) =>
      pieces.map((piece, n) =>
        ipFrame({ protocol: 'tcp', payload: piece, id: 1 + n, sequence: 1 + 1000 * n, ...more(n) }),
      );
    async function coalesce(sent) {
      const driver = configured('dqo-rda');
      const queue = await driver.openRx({ enableRsc: 1 });
      await driver.inject(...sent);
      return { entries: driver.received(queue), bytes: queue.buffers.bytes };
    }

    test('merges consecutive segments into one valid packet', async () => {
      const { entries, bytes } = await coalesce(segments());
      expect(entries).toMatchObject([
        { endOfPacket: 0 },
        { endOfPacket: 1, rsc: 1, rscSegmentLength: 1000 },
      ]);
      expect(toHex(bytes.subarray(0, 2555))).toBe(toHex(ipFrame({ protocol: 'tcp', payload })));
    });

    test.each([
      ['a gap', (n) => ({ sequence: 5000 * n })],
      ['other flows', (n) => ({ sourcePort: n })],
      ['a push', () => ({ flags: 0x18 })],
      ['a FIN', () => ({ flags: 0x11 })],
    ])('does not merge across %s', async (_, more) => {
      expect(
        (await coalesce(segments(more))).entries.map(({ length, rsc }) => [length, rsc]),
      ).toEqual([
        [1054, 0],
        [1054, 0],
        [555, 0],
      ]);
    });

    test('stops at 19 buffers', async () => {
      const { entries } = await coalesce(
        range(45).map((n) => ipFrame({ protocol: 'tcp', payload: pieces[0], sequence: 1000 * n })),
      );
      expect(entries.findIndex(({ endOfPacket }) => endOfPacket)).toBe(18);
    });
  });

  test('timestamps are the low bits of the clock that the admin queue reports', async () => {
    const driver = configured('dqo-rda');
    const queue = await driver.openRx();
    const report = driver.allocate(40);
    await driver.clock.advance(5000);
    driver.admin('reportNicTimestamp', { address: report.address, length: 40 });
    await driver.clock.advance(7);
    await driver.inject(numbered(0));
    expect(nicTimestampReport.decode(report.bytes).nanoseconds).toBe(5_000_000_000n);
    expect(driver.received(queue)).toMatchObject([
      { timestampValid: 1, timestamp: 5_007_000_000 - 2 ** 32 },
    ]);
  });
});

describe('steering', () => {
  async function fourQueues(format = 'dqo-rda') {
    const driver = configured(format);
    const queues = [];
    for (const queueId of range(4)) queues.push(await driver.openRx({ queueId }));
    const land = async (frame) => {
      const before = queues.map((queue) => driver.received(queue).length);
      await driver.inject(frame);
      const queue = queues.findIndex((own, index) => driver.received(own).length > before[index]);
      const entry = driver.received(queues[queue]).at(-1);
      return { queue, hash: entry.hash ?? entry.rssHash };
    };
    return { driver, land };
  }

  // Microsoft's published verification suite, whose key is the model's default.
  test.each([
    [[66, 9, 149, 187], 2794, [161, 142, 100, 80], 1766, 0x323e8fc2, 0x51ccc178],
    [[199, 92, 111, 2], 14230, [65, 69, 140, 83], 4739, 0xd718262a, 0xc626b0ea],
    [
      v6('3ffe250102001fff0000000000000007'),
      2794,
      v6('3ffe2501020000030000000000000001'),
      1766,
      0x2cc18cd5,
      0x40207d3d,
    ],
    [
      v6('3ffe050100080000026097fffe40efab'),
      14230,
      v6('ff020000000000000000000000000001'),
      4739,
      0x0f0c461c,
      0xdde51bbf,
    ],
  ])(
    'the Toeplitz hash of vector %#',
    async (source, sourcePort, destination, destinationPort, addressesOnly, withPorts) => {
      for (const format of ['gqi-qpl', 'dqo-rda']) {
        const { driver, land } = await fourQueues(format);
        const frame = ipFrame({
          protocol: 'tcp',
          source,
          sourcePort,
          destination,
          destinationPort,
        });
        expect(await land(frame)).toEqual({ hash: withPorts, queue: withPorts % 4 });
        driver.admin('configureRss', { hashTypes: 0x05 });
        expect((await land(frame)).hash).toBe(addressesOnly);
      }
    },
  );

  test('a key and a table take effect, read back, and are forgotten by nothing but a reset', async () => {
    const { driver, land } = await fourQueues();
    const key = driver.allocate(Uint8Array.of(0x80, ...new Uint8Array(39)));
    const table = driver.allocate(
      rssTableEntry.encodeArray(range(128).map(() => ({ queueId: 3 }))),
    );
    driver.admin('configureRss', { algorithm: 1, keySize: 40, keyAddress: key.address });
    driver.admin('configureRss', { tableSize: 128, tableAddress: table.address });
    expect(await land(ipFrame({ source: [128, 0, 0, 0] }))).toEqual({
      queue: 3,
      hash: 0x8000_0000,
    });
    const answer = driver.allocate(4096);
    driver.admin('queryRss', { address: answer.address, availableLength: 4096 });
    expect(toHex(answer.bytes.subarray(0, 560))).toBe(
      '0000023001ff0100' + toHex(key.bytes) + toHex(table.bytes),
    );
  });

  const ruleCommand = (driver, fields) =>
    driver.admin('extended', {
      innerOpcode: 0x101,
      innerLength: 92,
      innerAddress: driver.allocate(flowConfigure.encode(fields)).address,
    });
  const portRule = (location, port, queueId) => ({
    location,
    queueId,
    flowType: 1,
    key: flowSpec.encode({ dstPort: port }),
    mask: flowSpec.encode({ dstPort: 0xffff }),
  });

  test('flow rules come before RSS, lowest location first', async () => {
    const { driver, land } = await fourQueues();
    const frame = ipFrame({ destinationPort: 53 });
    const byHash = (await land(frame)).queue;
    const [first, second] = [(byHash + 1) % 4, (byHash + 2) % 4];
    ruleCommand(driver, portRule(9, 53, second));
    ruleCommand(driver, portRule(4, 53, first));
    ruleCommand(driver, { ...portRule(1, 53, byHash), flowType: 0 });
    expect((await land(frame)).queue).toBe(first);
    expect(ruleCommand(driver, portRule(4, 80, 0))).toBe('alreadyExists');
    expect([ruleCommand(driver, { operation: 1, location: 4 }), (await land(frame)).queue]).toEqual(
      ['passed', second],
    );
    expect(ruleCommand(driver, { operation: 1, location: 4 })).toBe('notFound');
    expect([ruleCommand(driver, { operation: 2 }), (await land(frame)).queue]).toEqual([
      'passed',
      byHash,
    ]);
  });

  test('queries page through the rules in order', () => {
    const driver = configured('dqo-rda');
    for (const location of range(50).toReversed())
      ruleCommand(driver, portRule(2 * location, location, 1));
    const answer = driver.allocate(4096);
    const query = (kind, startLocation) => {
      driver.admin('queryFlowRules', {
        query: kind,
        startLocation,
        address: answer.address,
        availableLength: 4096,
      });
      return flowQueryHeader.decode(answer.bytes);
    };
    expect(query(0, 3)).toEqual({
      ruleCount: 50,
      maxRules: 2048,
      returnedCount: 46,
      totalLength: 16 + 46 * 88,
    });
    expect(flowQueryEntry.decode(answer.bytes, 16)).toEqual(portRule(4, 2, 1));
    expect([query(1, 95).totalLength, toHex(answer.bytes.subarray(16, 24))]).toEqual([
      24,
      '0000006000000062',
    ]);
    expect([query(1, 99).returnedCount, query(2, 0).totalLength]).toEqual([0, 16]);
  });
});

test('statistics end at the end of the buffer, and are refreshed until it is detached', async () => {
  const driver = configured('gqi-qpl', { mtu: 1500 });
  await driver.openRx();
  const buffer = driver.allocate(8 + 16 * 12);
  driver.admin('reportStats', { address: buffer.address, length: 200, intervalMs: 1000 });
  await driver.inject(numbered(0, 1600), ...frames(65));
  await driver.clock.advance(1000);
  driver.admin('reportStats');
  await driver.inject(numbered(0));
  await driver.clock.advance(5000);
  const entries = statsEntry
    .decodeArray(buffer.bytes, 5, 8 + 16 * 7)
    .map(({ name, value }) => [name, value]);
  expect(entries).toEqual([
    [0, 0],
    [65, 3],
    [66, 2],
    [67, 1],
    [68, 0],
  ]);
});

test.each(['queryRss', 'queryFlowRules', 'reportNicTimestamp'])(
  '%s is unimplemented on a device without its feature',
  (name) => {
    expect(new RawDriver('dqo-rda', { features: [] }).admin(name)).toBe('unimplemented');
  },
);

describe('what outside drivers do', () => {
  test('Linux 6.1 leaves GQI ring sizes zero, which means the default', async () => {
    const driver = configured('gqi-qpl', { ringSize: 64 });
    const queue = await driver.openRx({ ringSize: 0, packetBufferSize: 0 });
    await driver.inject(numbered(0));
    expect([
      driver.createQueue('tx', { ringSize: 0 }).outcome,
      driver.received(queue).length,
    ]).toEqual(['passed', 1]);
  });

  test('DPDK 24.11 gives two DQO buffers the same id', async () => {
    const driver = configured('dqo-rda');
    const queue = driver.createQueue('rx');
    await driver.post(
      queue,
      ...range(4).map((n) => [dqoRxBuffer, { bufferId: 0, address: queue.at(2048 * n) }]),
    );
    await driver.inject(...frames(4));
    expect([driver.violations, driver.received(queue).length]).toEqual([[], 4]);
  });
});

describe('interrupts', () => {
  test('GQI: none while masked, one for each arming, and remembered in between', async () => {
    const driver = configured('gqi-qpl');
    const queue = await driver.openRx();
    driver.ring(queue.irq, 0x40000000);
    await driver.inject(numbered(0));
    expect([driver.interrupts, driver.received(queue).length]).toEqual([[], 1]);
    driver.ring(queue.irq, 0);
    await driver.inject(numbered(1));
    expect(driver.interrupts).toEqual([4]);
  });

  test('DQO: the moderation interval is kept by a re-arm', async () => {
    const driver = configured('dqo-rda');
    const queue = await driver.openRx();
    driver.ring(queue.irq, (2500 << 5) | 1);
    await driver.inject(numbered(0));
    driver.ring(queue.irq, 0x19);
    await driver.inject(numbered(1));
    await driver.clock.advance(4);
    expect(driver.interrupts).toEqual([4]);
    await driver.clock.advance(1);
    expect(driver.interrupts).toEqual([4, 4]);
  });

  test.each([
    [0, 8],
    [1, 0],
  ])('with blocks from vector %d, management is vector %d', async (firstBlockVector, vector) => {
    const driver = new RawDriver('gqi-qpl');
    driver.configure({ firstBlockVector });
    driver.model.fault({ type: 'request-reset' });
    await driver.clock.advance();
    expect([driver.interrupts, driver.register(0) & 2]).toEqual([[vector], 2]);
    driver.setRegister(0x10, 0);
    expect([driver.register(0), driver.register(0x10), driver.register(0x18)]).toEqual([
      0x14, 0, 0,
    ]);
  });
});
