import { createModel } from 'gvnic/model';
import { describe, expect, test } from 'vitest';
import { dqoRxBuffer, dqoTxTsoContext } from '../../../src/protocol/dqo.js';
import { gqiRxSlot, gqiTxPacket, gqiTxSegment } from '../../../src/protocol/gqi.js';
import { frames, ipFrame, numbered, range } from '../../support/frames.js';
import { configured, dqoData, RawDriver, RING } from '../../support/raw-driver.js';

describe('admin commands', () => {
  test.each([
    [
      'a queue before resources',
      (d) => d.admin('createTxQueue'),
      'failedPrecondition',
      'admin-out-of-order',
    ],
    [
      'resources twice',
      (d) => (d.configure(), d.configure()),
      'failedPrecondition',
      'admin-out-of-order',
    ],
    [
      'a format that was not offered',
      (d) => d.configure({ queueFormat: 3 }),
      'invalidArgument',
      'bad-admin-command',
    ],
    [
      'more blocks than vectors',
      (d) => d.configure({ blockCount: 9 }),
      'invalidArgument',
      'bad-admin-command',
    ],
    [
      'an address cut to 32 bits',
      (d) => d.admin('getPtypeMap', { length: 2048, address: d.adminPage.address % 2 ** 32 }),
      'invalidArgument',
      'bad-dma-address',
    ],
    [
      'too few counters',
      (d) => (d.configure({ counterCount: 2 }), d.createQueue('tx').outcome),
      'failedPrecondition',
      'admin-out-of-order',
    ],
    [
      'an odd ring size',
      (d) => (d.configure(), d.createQueue('tx', { ringSize: 100 }).outcome),
      'invalidArgument',
      'bad-admin-command',
    ],
    [
      'an odd buffer size',
      (d) => (d.configure(), d.createQueue('rx', { packetBufferSize: 1500 }).outcome),
      'invalidArgument',
      'bad-admin-command',
    ],
    [
      'an unknown page list',
      (d) => (d.configure(), d.createQueue('tx', { pageListId: 9 }).outcome),
      'failedPrecondition',
      'admin-out-of-order',
    ],
    [
      'dropping a list in use',
      (d) => (d.configure(), d.createQueue('tx'), d.admin('unregisterPageList')),
      'failedPrecondition',
      'admin-out-of-order',
    ],
    [
      'deconfiguring under queues',
      (d) => (d.configure(), d.createQueue('tx'), d.admin('deconfigureResources')),
      'failedPrecondition',
      'admin-out-of-order',
    ],
    [
      'destroying no queue',
      (d) => (d.configure(), d.admin('destroyRxQueue')),
      'failedPrecondition',
      'admin-out-of-order',
    ],
  ])('%s is refused and recorded, and the counter still moves', (_, act, status, violation) => {
    const driver = new RawDriver('gqi-qpl');
    expect([act(driver), driver.violations]).toEqual([status, [violation]]);
    expect(driver.admin('setDriverParameter', { type: 1, value: 1500 })).toBe('passed');
  });

  test('an unknown opcode is unimplemented, which is no violation', () => {
    const driver = new RawDriver('gqi-qpl');
    expect([driver.admin(0x77), driver.violations]).toEqual(['unimplemented', []]);
  });
});

test.each([
  ['a doorbell past the admin ring', (d) => d.setRegister(0x14, 65), 'admin-overrun'],
  [
    'a command without bus mastering',
    (d) => (d.bus.writeConfig(4, 2, 2), d.admin('describeDevice')),
    'bus-mastering-off',
  ],
  ['a write to a read-only register', (d) => d.setRegister(0x08, 1), 'bad-register-access'],
  ['a write of the wrong width', (d) => d.bus.write(0, 0x14, 2, 1), 'bad-register-access'],
  ['a doorbell that nobody assigned', (d) => d.ring(0, 1), 'bad-doorbell'],
  [
    'a GQI interrupt doorbell in the wrong byte order',
    (d) => (d.configure(), d.ring(d.createQueue('tx').irq, 0x40)),
    'bad-doorbell',
  ],
  ['freeing memory before a reset', (d) => d.block.free(), 'freed-while-live'],
  ['resetting twice', (d) => (d.setRegister(0x10, 0), d.setRegister(0x10, 0)), 'needless-reset'],
])('%s is recorded', (_, act, violation) => {
  const driver = new RawDriver('gqi-qpl');
  act(driver);
  expect(driver.violations).toEqual([violation]);
});

describe('an illegal send stops the queue for good', () => {
  const gqi = (address, length, more) => [
    gqiTxPacket,
    {
      descriptorCount: 1,
      packetLength: length,
      segmentLength: length,
      segmentAddress: address,
      ...more,
    },
  ];
  const tso = (more) => [
    dqoTxTsoContext,
    { type: 5, tso: 1, mss: 1000, headerLength: 54, payloadLength: 2000, ...more },
  ];
  const pieces = (at, count, length) =>
    range(count).map((n) =>
      dqoData(at(n * length), length, { endOfPacket: Number(n === count - 1) }),
    );

  test.each([
    ['gqi-qpl', 'past the page list', (at) => [gqi(at(32 * 4096 - 10), 60)], 'outside-page-list'],
    ['gqi-rda', 'past the end of a piece', (at) => [gqi(at(2 ** 21), 60)], 'bad-dma-address'],
    [
      'gqi-qpl',
      'lengths that disagree',
      (at) => [gqi(at(0), 60, { packetLength: 61 })],
      'bad-tx-descriptor',
    ],
    [
      'gqi-qpl',
      'half a packet',
      (at) => [gqi(at(0), 60, { descriptorCount: 2 })],
      'bad-tx-descriptor',
    ],
    ['gqi-qpl', 'a segment first', () => [[gqiTxSegment, { type: 2 }]], 'bad-tx-descriptor'],
    [
      'gqi-qpl',
      'more than the ring holds',
      (at) => range(RING + 1).map(() => gqi(at(0), 60)),
      'ring-overflow',
    ],
    ['dqo-qpl', 'a list offset for an address', () => [dqoData(0, 60)], 'outside-page-list'],
    ['dqo-rda', 'a 16-byte frame', (at) => [dqoData(at(0), 16)], 'bad-tx-descriptor'],
    ['dqo-rda', 'a 9729-byte frame', (at) => [dqoData(at(0), 9729)], 'bad-tx-descriptor'],
    [
      'dqo-rda',
      'an empty descriptor',
      (at) => [dqoData(at(0), 60, { endOfPacket: 0 }), dqoData(at(0), 0)],
      'bad-tx-descriptor',
    ],
    ['dqo-rda', 'eleven buffers', (at) => pieces(at, 11, 20), 'bad-tx-descriptor'],
    ['dqo-rda', 'a 16-bit tag', (at) => [dqoData(at(0), 60, { tag: 0x8000 })], 'bad-tx-descriptor'],
    [
      'dqo-rda',
      'an MSS of 87',
      (at) => [tso({ mss: 87 }), dqoData(at(0), 2054)],
      'bad-tx-descriptor',
    ],
    [
      'dqo-rda',
      'TSO lengths that disagree',
      (at) => [tso({ payloadLength: 1999 }), dqoData(at(0), 2054)],
      'bad-tx-descriptor',
    ],
    [
      'dqo-rda',
      'a segment in eleven buffers',
      (at) => [tso(), ...pieces(at, 26, 79)],
      'bad-tx-descriptor',
    ],
  ])('%s: %s', async (format, _, build, violation) => {
    const driver = configured(format);
    const queue = driver.createQueue('tx');
    queue.buffers.bytes.set(ipFrame({ protocol: 'tcp', payload: new Uint8Array(2000) }));
    await driver.post(queue, ...build(queue.at));
    await driver.post(queue, (driver.dqo ? dqoData : gqi)(queue.at(0), 60));
    expect([driver.violations, driver.wire]).toEqual([[violation], []]);
  });
});

describe('DQO', () => {
  test('more packets in flight than the completion ring holds', async () => {
    const driver = configured('dqo-rda');
    const queue = driver.createQueue('tx', { completionRingSize: 16 });
    await driver.post(queue, ...range(17).map((tag) => dqoData(queue.at(0), 60, { tag })));
    expect(driver.violations).toEqual(['completion-ring-overrun']);
  });

  test('a tag used again before its completion', async () => {
    const driver = configured('dqo-rda');
    const queue = driver.createQueue('tx');
    driver.model.fault({ type: 'miss', ms: 10 });
    await driver.post(queue, dqoData(queue.at(0), 60), dqoData(queue.at(0), 60));
    expect(driver.violations).toEqual(['id-in-use']);
  });

  test('report events closer than 32 descriptors', async () => {
    const driver = configured('dqo-rda');
    const queue = driver.createQueue('tx');
    await driver.post(
      queue,
      ...range(32).map((tag) =>
        dqoData(queue.at(0), 60, { tag, reportEvent: Number(tag % 31 === 0) }),
      ),
    );
    expect([driver.violations, driver.wire.length]).toEqual([['bad-tx-descriptor'], 31]);
  });

  test.each([
    ['a buffer posted twice', [1, 1], 'id-in-use'],
    ['a full ring', range(RING), 'ring-overflow'],
  ])('%s', async (_, ids, violation) => {
    const driver = configured('dqo-rda');
    const queue = driver.createQueue('rx');
    for (const bufferId of ids)
      await driver.post(queue, [dqoRxBuffer, { bufferId, address: queue.at(0) }]);
    expect(driver.violations).toEqual([violation]);
  });

  test('completions are held until 128 bytes gather, or the block interrupts', async () => {
    const driver = configured('dqo-rda');
    const queue = await driver.openRx();
    driver.ring(queue.irq, 0);
    await driver.inject(...frames(3));
    expect(driver.received(queue)).toHaveLength(0);
    await driver.inject(...frames(2));
    expect([driver.received(queue).length, driver.interrupts]).toEqual([4, []]);
    driver.ring(queue.irq, 0x19);
    await driver.clock.advance();
    expect([driver.received(queue).length, driver.interrupts]).toEqual([5, [4]]);
  });
});

test('GQI starts a packet only when it has buffers for all of it', async () => {
  const driver = configured('gqi-qpl');
  const queue = driver.createQueue('rx');
  await driver.post(queue, [gqiRxSlot, { address: 0 }]);
  await driver.inject(numbered(0, 2047), numbered(1, 2046));
  expect(driver.received(queue)).toMatchObject([{ length: 2048, continues: 0 }]);
  expect(driver.model.stats()).toMatchObject({ received: 1, dropped: { noBuffer: 1 } });
});

test('bus addresses are above 4 GiB, in pieces that are never adjacent', () => {
  const { addresses } = createModel().connect().allocate(8);
  expect(Math.min(...addresses)).toBeGreaterThanOrEqual(2 ** 32);
  expect(addresses.filter((address) => addresses.includes(address + 2 ** 21))).toEqual([]);
});

test.each([
  [() => createModel({ format: 'gqi' }), /format must be one of/],
  [() => createModel({ wire: 'copper' }), /wire must be one of loopback, none/],
  [() => createModel({ ringsize: 64 }), /no option 'ringsize'/],
  [() => createModel({ mac: 'x' }), /mac must be like/],
  [() => createModel().fault({ type: 'gremlins' }), /type must be one of request-reset/],
  [() => createModel().fault({ type: 'miss', ms: -1 }), /ms must be a whole number/],
  [() => createModel().inject('abc'), /Uint8Array/],
])('bad input is refused with the way out (%#)', (act, message) => {
  expect(act).toThrow(message);
});
