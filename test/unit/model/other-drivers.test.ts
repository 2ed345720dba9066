// What drivers that run on Compute Engine do and ours does not, value for value from their sources.
import { formats, openNic } from 'gvnic';
import { createModel, machines } from 'gvnic/model';
import { describe, expect, test } from 'vitest';
import { parseDescription } from '../../../src/hw/control/admin/description.js';
import { createCore } from '../../../src/model/model.js';
import { pageListEntry } from '../../../src/protocol/admin.js';
import { dqoRxBuffer } from '../../../src/protocol/dqo.js';
import { gqiRxSlot, gqiTxPacket, gqiTxSegment } from '../../../src/protocol/gqi.js';
import { runCli, runJson } from '../../support/cli.js';
import { frames, internetSum, ipFrame, numbered, range } from '../../support/frames.js';
import { configured, dqoData, RawDriver } from '../../support/raw-driver.js';

/** It worked, with these warnings. */
function expectClean(driver, ...warnings) {
  expect([driver.violations, driver.model.warnings.map(({ name }) => name)]).toEqual([
    [],
    warnings,
  ]);
}

function describeInto(driver, availableLength) {
  const { address, bytes } = driver.allocate(new Uint8Array(4096).fill(0xee));
  const outcome = driver.admin('describeDevice', { address, version: 1, availableLength });
  return { outcome, bytes: Buffer.from(bytes) };
}

const plain = (segmentAddress, length) => [
  gqiTxPacket,
  { descriptorCount: 1, packetLength: length, segmentLength: length, segmentAddress },
];

describe('iPXE', () => {
  test('asks for 40 bytes of the description, and gets no more', () => {
    const driver = new RawDriver('gqi-qpl');
    const { outcome, bytes } = describeInto(driver, 40);
    expect([outcome, bytes.toString('hex', 24, 30), bytes[40]]).toEqual([
      'passed',
      '42010a000002',
      0xee,
    ]);
    expectClean(driver, 'short-description-buffer');
  });

  test('starts its queue in both ways, with a length of four bytes, and resets by the PFN', () => {
    const driver = new RawDriver('gqi-qpl');
    const { address } = driver.adminPage;
    driver.setRegister(0x24, address >>> 0);
    driver.setRegister(0x20, Math.floor(address / 2 ** 32));
    driver.bus.write(0, 0x28, 4, 0x10);
    driver.setRegister(0x04, 1);
    expect([describeInto(driver, 256).outcome, driver.register(0x10)]).toEqual([
      'passed',
      address / 4096,
    ]);
    driver.setRegister(0x10, 0);
    expect([driver.register(0x10), driver.register(0x18)]).toEqual([0, 0]);
    expectClean(driver);
  });

  test('tears down what it never set up', () => {
    const driver = new RawDriver('gqi-qpl');
    for (const name of [
      'destroyRxQueue',
      'destroyTxQueue',
      'unregisterPageList',
      'deconfigureResources',
    ])
      expect(driver.admin(name)).toBe('failedPrecondition');
    expectClean(driver, 'needless-teardown');
  });

  test('in DQO posts one buffer at a time, by a running count, and re-arms on every poll', async () => {
    const driver = configured('dqo-rda');
    const queue = driver.createQueue('rx');
    for (const n of range(70)) {
      const descriptor = dqoRxBuffer.encode({ bufferId: n % 64, address: queue.at(0) });
      queue.submissions.bytes.set(descriptor, (n % 64) * 32);
      driver.ring(queue.doorbellIndex, n + 1);
      driver.ring(queue.irq, 0x19);
      await driver.inject(numbered(n));
    }
    expect([driver.model.stats().received, driver.interrupts.length]).toEqual([70, 70]);
    expectClean(driver);
  });
});

describe('Nanos', () => {
  test('waits for an interrupt that it never armed, and counts packets by the event counter', async () => {
    const driver = new RawDriver('gqi-qpl');
    driver.configure();
    const queue = await driver.openRx({ ringSize: 64 });
    const counted = () => Buffer.from(driver.counters.bytes).readUint32BE(4 * queue.counterIndex);
    await driver.inject(...frames(3));
    expect([driver.interrupts, counted()]).toEqual([[4], 3]);
    driver.ring(queue.irq, 0x80000000);
    await driver.inject(numbered(3));
    expect([driver.interrupts, counted()]).toEqual([[4, 4], 4]);
    expectClean(driver);
  });

  test('never sets bus mastering, as TamaGo does not', async () => {
    const driver = new RawDriver('gqi-qpl');
    driver.setRegister(0x10, 0);
    driver.bus.writeConfig(4, 2, 2);
    driver.setRegister(0x10, driver.adminPage.address / 4096);
    expect(driver.model.warnings[0].detail).toMatch(/QEMU then drops .* Set bit 2/);
    driver.configure();
    await driver.post(driver.createQueue('tx'), plain(0, 60));
    expect(driver.wire).toHaveLength(1);
    expectClean(driver, 'started-without-bus-mastering');
  });
});

test('TamaGo clears the status register', () => {
  const driver = new RawDriver('gqi-qpl');
  driver.setRegister(0, 0);
  expect(driver.register(0)).toBe(4);
  expectClean(driver, 'write-to-status');
});

test('Fuchsia reads bytes and halves of registers, and reads back that it started the device', () => {
  // The in-process bus has only 32-bit reads. A server passes on any width.
  const { device, violations } = createCore({ queues: 4 });
  const reads = [device.read(0, 0x1e, 1), device.read(0, 0x28, 2), device.read(0, 0x0b, 1)];
  expect([reads, violations]).toEqual([[0, 0, 4], []]);
  expect(new RawDriver('gqi-qpl').register(0x04)).toBe(1);
});

describe('Windows', () => {
  test('takes its queue counts from two fields that Linux can do without, in 200 bytes', () => {
    const driver = new RawDriver('gqi-qpl', { format: formats });
    const { bytes } = describeInto(driver, 200);
    expect([bytes.readUint16BE(8), bytes.readUint16BE(14)]).toEqual([1, 4]);
    expectClean(driver);
  });

  test('names no format, and asks for raw addressing by the page list id', async () => {
    const driver = new RawDriver('gqi-qpl', { extraOptions: [{ id: 1, body: [] }] });
    driver.configure({ queueFormat: 0 });
    const queue = driver.createQueue('tx', { pageListId: 0xffffffff });
    queue.buffers.bytes.set(numbered(7));
    await driver.post(queue, plain(queue.buffers.address, 64));
    expect(driver.wire).toEqual([numbered(7)]);
    expectClean(driver);
  });

  test('turns RSS off with the size of a key, and no key', () => {
    const driver = new RawDriver('gqi-qpl');
    expect(driver.admin('configureRss', { keySize: 40 })).toBe('passed');
    const { address, bytes } = driver.allocate(new Uint8Array(4096).fill(0xee));
    driver.admin('queryRss', { address, availableLength: 4096 });
    expect([...bytes.subarray(4, 6)], 'the hash types').toEqual([0, 0]);
    expectClean(driver);
  });

  test('sets a short RSS table before any queue exists', async () => {
    const driver = configured('gqi-qpl');
    const { address } = driver.allocate(Uint8Array.of(0, 0, 0, 1, 0, 0, 0, 1));
    driver.admin('configureRss', { algorithm: 1, tableSize: 2, tableAddress: address });
    const queues = [await driver.openRx(), await driver.openRx({ queueId: 1 })];
    await driver.inject(...range(8).map((sourcePort) => ipFrame({ sourcePort })));
    expect(queues.map((queue) => driver.received(queue).length)).toEqual([0, 8]);
    expectClean(driver);
  });
});

describe('FreeBSD', () => {
  test('aligns a ring to a cache line only', async () => {
    const driver = configured('dqo-rda');
    const { address, bytes } = driver.allocate(4096);
    const queue = driver.createQueue('tx', { completionRingAddress: address + 2048 });
    driver.ring(queue.irq, 0x321);
    await driver.post(queue, dqoData(queue.at(0), 60, { tag: 5 }));
    expect([...bytes.subarray(2048, 2052)]).toEqual([0, 0x90, 5, 0]);
    expectClean(driver, 'unaligned-ring');
  });

  test('may announce an MTU of 46', () => {
    const driver = configured('gqi-qpl');
    expect(driver.admin('setDriverParameter', { type: 1, value: 46 })).toBe('passed');
    expectClean(driver);
  });
});

describe('Linux', () => {
  test.each([16_384, 65_536])(
    'registers pages of %d bytes, and uses all of each',
    async (pageSize) => {
      const driver = configured('gqi-qpl');
      const pages = range(2)
        .map(() => driver.allocate(pageSize))
        .toReversed();
      const list = driver.allocate(
        pageListEntry.encodeArray(pages.map(({ address }) => ({ address }))),
      );
      driver.admin('registerPageList', {
        pageListId: 9,
        pageCount: 2,
        listAddress: list.address,
        pageSize,
      });
      const queue = driver.createQueue('rx', { pageListId: 9 });
      await driver.post(queue, [gqiRxSlot, { address: 2 * pageSize - 2048 }]);
      await driver.inject(numbered(1));
      expect(pages[1].bytes.subarray(-2046, -2046 + 64)).toEqual(numbered(1));
      expectClean(driver);
    },
  );

  test('asks for a checksum that lies past the 182 bytes of its first segment', async () => {
    const driver = configured('gqi-qpl');
    const queue = driver.createQueue('tx');
    queue.buffers.bytes.set(numbered(1, 300));
    const first = { checksum: 1, l4Offset: 100, checksumOffset: 3, descriptorCount: 2 };
    await driver.post(
      queue,
      [gqiTxPacket, { ...first, packetLength: 300, segmentLength: 182 }],
      [gqiTxSegment, { type: 2, segmentAddress: 182, segmentLength: 118 }],
    );
    const sent = Buffer.from(driver.wire[0]);
    expect(sent.readUint16BE(206)).toBe(0xffff - internetSum(numbered(1, 300).subarray(200)));
    expectClean(driver);
  });

  test('may not make a GQI-QPL ring of 4096 entries, by DPDK', () => {
    const driver = configured('gqi-qpl');
    expect(driver.createQueue('tx', { ringSize: 4096 }).outcome).toBe('invalidArgument');
    expect(driver.model.violations[0].detail).toMatch(/gqi-qpl takes 64 to 2048/);
  });

  test.each([
    ['gqi-qpl', 2048],
    ['gqi-rda', 4096],
  ])('in %s, is offered the %i entries that it may have', (format, max) => {
    const { bytes } = describeInto(new RawDriver(format), 4096);
    expect(parseDescription(bytes).options.modifyRing).toMatchObject({ maxRx: max, maxTx: max });
  });
});

describe('machine families', () => {
  test.each([
    [{ machine: 'n2' }, 0],
    [{ machine: 'n2d' }, 0],
    [{ machine: 'c3' }, 1],
    [{ machine: 'n2', revision: 1 }, 1],
  ])('%j has the PCI revision %i', (options, revision) => {
    expect(createModel(options).connect().readConfig(8, 1)).toBe(revision);
  });

  test.each([
    ['n2', 'gqi-qpl'],
    ['c3', 'dqo-rda'],
    ['n4', 'dqo-qpl'],
  ])('%s offers %s alone', async (machine, format) => {
    const nic = await openNic(createModel({ machine }));
    expect(nic.info).toMatchObject({ offeredFormats: [format], maxMtu: 1460 });
    await nic.close();
  });

  test('options override a preset, and a wrong name gets the right ones', async () => {
    const nic = await openNic(createModel({ machine: 'c3', mtu: 8896 }));
    expect(nic.info).toMatchObject({ format: 'dqo-rda', maxMtu: 8896 });
    await nic.close();
    expect(() => createModel({ machine: 'z9' })).toThrow(Object.keys(machines).join(', '));
  });

  test('the commands take one for the model alone', async () => {
    expect(await runJson(['info', '--machine', 'n4'])).toMatchObject({ format: 'dqo-qpl' });
    const { code, stderr } = await runCli(['info', '--machine', 'n4', '--device', 'vfio-user:x']);
    expect([code, stderr]).toEqual([2, expect.stringMatching(/Leave --machine out/)]);
  });
});
