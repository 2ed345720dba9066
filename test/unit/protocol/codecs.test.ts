import { expect, test } from 'vitest';
import { parseDescription } from '../../../src/hw/control/admin/description.js';
import { commands, driverInfo } from '../../../src/protocol/admin.js';
import { dqoRxCompletion, dqoTxTsoContext, txTagLimit } from '../../../src/protocol/dqo.js';
import { gqiTxPacket } from '../../../src/protocol/gqi.js';
import { fromHex, toHex } from '../../support/frames.js';

const A = 0x0102_0304_0506;
const B = 0x1112_1314_1516;
const C = 0x2122_2324_2526;

test.each([
  [
    'describeDevice',
    { address: A, version: 1, availableLength: 4096 },
    '0000010203040506 00000001 00001000',
  ],
  [
    'configureResources',
    {
      counterArrayAddress: A,
      irqIndexArrayAddress: B,
      counterCount: 32,
      blockCount: 2,
      irqIndexStride: 64,
      firstBlockVector: 1,
      queueFormat: 3,
    },
    '0000010203040506 0000111213141516 00000020 00000002 00000040 00000001 03',
  ],
  [
    'registerPageList',
    { pageListId: 7, pageCount: 512, listAddress: A, pageSize: 4096 },
    '00000007 00000200 0000010203040506 0000000000001000',
  ],
  [
    'createTxQueue',
    {
      queueId: 1,
      resourcesAddress: A,
      ringAddress: B,
      pageListId: 0xffffffff,
      blockId: 2,
      completionRingAddress: C,
      ringSize: 512,
      completionRingSize: 2048,
    },
    '00000001 00000000 0000010203040506 0000111213141516 ffffffff 00000002 0000212223242526 0200 0800',
  ],
  [
    'createRxQueue',
    {
      queueId: 1,
      index: 2,
      blockId: 3,
      resourcesAddress: A,
      completionRingAddress: B,
      bufferRingAddress: C,
      pageListId: 4,
      ringSize: 1024,
      packetBufferSize: 2048,
      bufferRingSize: 512,
      enableRsc: 1,
      headerBufferSize: 128,
    },
    '00000001 00000002 00000000 00000003 0000010203040506 0000111213141516 0000212223242526 00000004 0400 0800 0200 01 00 0080',
  ],
  ['setDriverParameter', { type: 1, value: 8896 }, '00000001 00000000 00000000000022c0'],
  [
    'configureRss',
    { hashTypes: 0xd2, algorithm: 1, keySize: 40, tableSize: 128, keyAddress: A, tableAddress: B },
    '00d2 01 00 0028 0080 0000010203040506 0000111213141516',
  ],
])('the command %s', (name, fields, body) => {
  const slot = new Uint8Array(64);
  slot.set(fromHex(body), 8);
  expect(toHex(commands[name].encode(fields))).toBe(toHex(slot));
  expect(commands[name].decode(slot)).toEqual(fields);
});

test('bit fields share their bytes, in either byte order', () => {
  const gqi = {
    type: 1,
    checksum: 1,
    checksumOffset: 8,
    l4Offset: 17,
    descriptorCount: 2,
    packetLength: 3054,
    segmentLength: 54,
    segmentAddress: A,
  };
  expect(gqiTxPacket.encode(gqi)).toEqual(fromHex('11 08 11 02 0bee 0036 0000010203040506'));
  const tso = { payloadLength: 0x030201, mss: 1448, headerLength: 66, type: 5, tso: 1 };
  expect(dqoTxTsoContext.encode(tso)).toEqual(fromHex('01020300 a805 42 00 25 00000000000000'));
  const completion = fromHex(
    '01 04 2a04 ea45 3608 2b 00 00 01 3412 a805 78563412 0000000000000000 efbeadde',
  );
  expect(dqoRxCompletion.decode(completion)).toMatchObject({
    formatId: 1,
    error: 1,
    ptype: 42,
    ipHeaderError: 1,
    length: 1514,
    generation: 1,
    headerLength: 54,
    rsc: 0,
    splitHeader: 1,
    done: 1,
    endOfPacket: 1,
    l3l4Processed: 1,
    ipChecksumError: 0,
    l4ChecksumError: 1,
    timestampValid: 1,
    bufferId: 0x1234,
    hash: 0x12345678,
    timestamp: 0xdeadbeef,
  });
});

test('driver information', () => {
  const bytes = driverInfo.encode({ osType: 1, driverMajor: 2, capabilities: 0x7bn });
  expect(toHex(bytes.subarray(0, 24))).toBe('01020000' + '00'.repeat(12) + '000000000000007b');
  expect(bytes).toHaveLength(304);
});

test('a value too large for its field is a bug, and is not cut to fit', () => {
  expect(() => commands.createTxQueue.encode({ ringSize: 65536 })).toThrow(/ringSize/);
});

test('the tag limit is the one that Linux arrives at', () => {
  expect([txTagLimit(512, 512), txTagLimit(1024, 1024)]).toEqual([248, 496]);
});

const DESCRIPTOR = '0000000000010000 0000 0200 0400 0004 05b4 0020 0100 0400 42010a800002';

test('a description, with the short form of the ring option', () => {
  const bytes = fromHex(
    `${DESCRIPTOR} 0002 0044 000000000000  0003 0004 00000000 00000005  0006 0008 00000000 00000000 0800 1000`,
  );
  expect(parseDescription(bytes)).toMatchObject({
    maxRegisteredPages: 65536,
    txRingSize: 512,
    rxRingSize: 1024,
    mtu: 1460,
    counterCount: 32,
    txPagesPerList: 256,
    mac: fromHex('42010a800002'),
    options: {
      gqiQpl: { features: 5 },
      modifyRing: { maxRx: 2048, maxTx: 4096, minRx: 512, minTx: 256 },
    },
  });
});

test.each([
  [
    'an option past the end',
    `${DESCRIPTOR} 0001 0032 000000000000 0003 0004 00000000 00000005`,
    /option 0 runs past/,
  ],
  ['more options than bytes', `${DESCRIPTOR} ffff 0028 000000000000`, /option 0 runs past/],
  ['a length beyond the buffer', `${DESCRIPTOR} 0000 ffff 000000000000`, /length is 65535/],
])('a description with %s is refused', (_, hex, message) => {
  expect(() => parseDescription(fromHex(hex))).toThrow(message);
});
