// Each bug that is planted in our own driver's accesses gets a message that names its cause.
import { formats, mapAsync, openNic } from 'gvnic';
import { createModel, quirks } from 'gvnic/model';
import { buildUdp } from 'gvnic/packet';
import { VirtualClock } from 'gvnic/testing';
import { describe, expect, test } from 'vitest';
import { faultyDevice, OPCODE, REGISTER, swap32 } from '../../support/faulty-bus.js';
import { range } from '../../support/frames.js';

const end = (n) => ({ mac: `02:00:00:00:00:0${n}`, ip: `10.0.0.${n}`, port: n });
const FRAME = buildUdp({ from: end(1), to: end(2), payload: new Uint8Array(58) });
const lose = () => undefined;
const onCommand = (wanted, edit) => ({
  command: (slot, opcode, memory) => opcode === wanted && edit(slot, memory),
});
const swapField = (opcode, offset, width) =>
  onCommand(opcode, (slot) => slot.subarray(offset, offset + width).reverse());
/** Edits the first TX descriptor just before its doorbell. */
const onDescriptor = (edit) => ({
  tx: (value, memory) => (edit(memory.of(OPCODE.createTx, 24, 16), memory), value),
});

/** Opens the NIC, moves frames for a few seconds of virtual time, and returns what the model said. */
async function findingsOf({ format = 'gqi-qpl', model: more, nic: settings, whenOpen, ...bug }) {
  const clock = new VirtualClock();
  const { model, memory, device } = faultyDevice({ format, clock, ringSize: 256, ...more }, bug);
  const nic = await clock
    .until(openNic(device, { clock, queues: 1, txTimeoutMs: 60_000, ...settings }))
    .catch(() => undefined);
  nic?.packets$.subscribe({ error() {} });
  await whenOpen?.({ model, memory });
  for (let round = 0; round < 8; round++) {
    for (const _ of range(45)) nic?.send(FRAME).catch(() => {});
    await clock.advance(round < 4 ? 10 : 10_000);
  }
  await model.close();
  return [...model.violations, ...model.warnings].toSorted((a, b) => a.at - b.at);
}

/** Where the model has the doorbell of block 16, which serves RX queue 0. */
const RX_IRQ_OFFSET = 4 * (16 + 16);
/** Loses every write to a block's doorbell after the one that first arms it. */
const armsOnce = (armed, isBroken) => (value, _, offset) => {
  if (armed.has(offset) && isBroken(offset)) return undefined;
  if (value === 0 || (value & 1) === 1) armed.add(offset);
  return value;
};
/** A bug that keeps state is given as a function. */
const fresh = (bug) => (typeof bug === 'function' ? bug() : bug);

const planted = {
  'never rings the admin doorbell': [
    { admin: lose },
    /^no-admin-doorbell: admin queue: \w+ is in the ring.*\(slot 0\)\. Write .* 1, to adminDoorbell/,
  ],
  'gives up on that doorbell at once, and resets': [
    { admin: lose, nic: { adminTimeoutMs: 50 } },
    /^no-admin-doorbell/,
  ],
  'rings the admin doorbell in the wrong byte order': [
    { admin: swap32 },
    /^admin-overrun: .*adminDoorbell = 0x1000000\)\. 16777216 is 1 with its bytes swapped/,
  ],
  'writes the PFN in the wrong byte order': [
    {
      model: { revision: 0 },
      register: (at, value) => (at === REGISTER.pfn ? swap32(value) : value),
    },
    /^bad-dma-address: admin queue: .*adminPfn = .* with its bytes swapped/,
  ],
  'writes a register with the wrong width': [
    { width: (offset) => (offset === REGISTER.doorbell ? 2 : undefined) },
    /^bad-register-access: a 2-byte write .* adminDoorbell has 4 bytes/,
  ],
  'writes an opcode in the wrong byte order': [
    swapField(OPCODE.configure, 0, 4),
    /^unknown-opcode: admin queue: .*opcode = 0x2000000\)\. 33554432 is 2 with its bytes swapped/,
  ],
  'leaves junk in a command': [
    onCommand(OPCODE.createTx, (slot) => slot.fill(0xa5, 60)),
    /^junk-in-command: admin queue: createTxQueue .*byte 60 = 0xa5\)\. Clear all 64 bytes/,
  ],
  'gives an address in the wrong byte order': [
    swapField(OPCODE.describe, 8, 8),
    /^bad-dma-address: describeDevice .*slot \d, address = 0x.* with its bytes swapped/,
  ],
  'swaps the halves of an address': [
    onCommand(OPCODE.createTx, (slot) =>
      slot.set([...slot.subarray(28, 32), ...slot.subarray(24, 28)], 24),
    ),
    /^bad-dma-address: createTxQueue .*ringAddress = .* with its 32-bit halves swapped/,
  ],
  'forgets an address': [
    onCommand(OPCODE.createRx, (slot) => slot.fill(0, 40, 48)),
    /^bad-dma-address: createRxQueue .*bufferRingAddress = 0x0\)\. The address was probably never/,
  ],
  'gives a ring size in the wrong byte order': [
    swapField(OPCODE.createTx, 48, 2),
    /^bad-admin-command: createTxQueue .*ringSize = 0x1\)\. 1 is 256 with its bytes swapped/,
  ],
  'asks for a format that is not offered': [
    onCommand(OPCODE.configure, (slot) => (slot[40] = 3)),
    /^bad-admin-command: .*queueFormat = 0x3\)\. The device offers gqi-qpl/,
  ],
  'puts two rings in the same memory': [
    onCommand(OPCODE.createRx, (slot) => slot.copy(slot, 40, 32, 40)),
    /^overlapping-rings: the completion ring of RX queue 0 .* overlaps the buffer ring of RX queue 0/,
  ],
  'gives two queues one notification block': [
    onCommand(OPCODE.createRx, (slot) => slot.fill(0, 20, 24)),
    /^shared-notification-block: RX queue 0: .* also that of TX queue 0 \(blockId = 0x0\)/,
  ],
  ...Object.fromEntries(
    ['gqi-qpl', 'dqo-rda'].flatMap((format) =>
      Object.entries({
        'never rings the TX doorbell': [
          { tx: lose },
          /^no-tx-doorbell: TX queue 0: a descriptor is in the ring.*\(slot 0\)\. The driver has rung it 0/,
        ],
        'never rings the RX doorbell': [
          { rx: lose },
          /^no-rx-doorbell: RX queue 0: it has never had/,
        ],
        'rings the TX doorbell in the wrong byte order': [
          { tx: swap32 },
          /: TX queue 0: .*doorbell = 0x\w+000000\)\. \d+ is \d+ with its bytes swapped/,
        ],
        'rings the RX doorbell in the wrong byte order': [
          { rx: swap32 },
          /: RX queue 0: .*doorbell = 0x\w+\)\. \d+ is \d+ with its bytes swapped/,
        ],
        'rings an interrupt doorbell in the wrong byte order': [
          { irq: swap32 },
          /^bad-doorbell: notification block \d+: .* with its bytes swapped/,
        ],
        'never arms an interrupt again': [
          (seen = new Set()) => ({ irq: armsOnce(seen, () => true) }),
          /^interrupt-not-armed: .X queue 0: notification block \d+ has not been armed since its first/,
        ],
        'never arms its RX interrupt again': [
          (seen = new Set()) => ({
            irq: armsOnce(seen, (offset) => offset === RX_IRQ_OFFSET),
            // Our driver's watchdog would otherwise find the packets, and hide the bug.
            nic: { watchdogMs: 60_000 },
          }),
          /^interrupt-not-armed: RX queue 0: notification block \d+ has not been armed since/,
        ],
        'declares a smaller TX ring than it uses': [
          onCommand(OPCODE.createTx, (slot) => slot.writeUint16BE(128, 48)),
          /: TX queue 0: .*The queue was created with 128 entries, and the driver seems to use more/,
        ],
        'declares a smaller RX ring than it uses': [
          onCommand(OPCODE.createRx, (slot) =>
            [52, 56].forEach((at) => slot.writeUint16BE(128, at)),
          ),
          /: RX queue 0: .*The queue was created with 128 entries, and the driver seems to use more/,
        ],
        'lets other code reuse its memory': [
          { whenOpen: ({ memory }) => memory.of(OPCODE.configure, 16, 64).fill(0x5a) },
          /^memory-reused: the doorbell index of notification block 0, .* Reset it, and wait/,
        ],
      }).map(([name, [bug, says]]) => [
        `${name}, in ${format}`,
        [() => ({ format, ...fresh(bug) }), says],
      ]),
    ),
  ),
  'polls in DQO without saying so': [
    { format: 'dqo-rda', nic: { poll: true }, irq: lose },
    /^interrupt-not-armed: .* holds completions back.* must set noInterruptMode/,
  ],
  'wraps a GQI doorbell with the ring': [
    { tx: (value) => swap32(swap32(value) % 256) },
    /^ring-overflow: TX queue 0: .* A GQI doorbell is a count that runs on/,
  ],
  'rings before it has written the descriptor': [
    onDescriptor((descriptor) => descriptor.fill(0)),
    /^bad-tx-descriptor: TX queue 0: .*\(slot 0, descriptorCount = 0x0\)\. The slot is empty/,
  ],
  'writes a GQI length in the wrong byte order': [
    onDescriptor((descriptor) => descriptor.subarray(4, 6).reverse()),
    /^bad-tx-descriptor: TX queue 0: .*packetLength = 0x6400\)\. 25600 is 100 with its bytes swapped/,
  ],
  'gives a bus address where GQI-QPL takes an offset': [
    () => {
      let page;
      const note = (slot, memory) => {
        page ??= Buffer.from(memory.at(Number(slot.readBigUint64BE(16)), 8));
      };
      return { ...onCommand(OPCODE.pageList, note), ...onDescriptor((each) => each.set(page, 8)) };
    },
    /^outside-page-list: TX queue 0: .*\(slot 0, segmentAddress = 0x.* takes an offset into the page list/,
  ],
  'writes a DQO address in the wrong byte order': [
    { format: 'dqo-rda', ...onDescriptor((descriptor) => descriptor.subarray(0, 8).reverse()) },
    /^bad-dma-address: TX queue 0: .*\(slot 0, address = 0x.* with its bytes swapped/,
  ],
  'ignores a request to reset': [
    {
      read: (offset, value) => (offset === 0 ? value & ~swap32(2) : value),
      whenOpen: ({ model }) => model.fault({ type: 'request-reset' }),
    },
    /^reset-ignored: the device has asked for a reset.* Read bit 1 of deviceStatus/,
  ],
  'does not notice a reset by the host': [
    (last = new Map(), isBlind = false) => ({
      read: (offset, value) => (isBlind ? last : last.set(offset, value)).get(offset),
      whenOpen: ({ model }) => ((isBlind = true), model.fault({ type: 'silent-reset' })),
    }),
    /^reset-ignored: the host has reset the device, and the driver still rings doorbells/,
  ],
};

test.each(Object.entries(planted))('a driver that %s is told so first', async (_, [bug, says]) => {
  const [first] = await findingsOf(fresh(bug));
  expect(`${first?.name}: ${first?.detail}`).toMatch(says);
});

test('a finding has its time, place and cause as fields too', async () => {
  const bug = onDescriptor((descriptor) => descriptor.subarray(4, 6).reverse());
  const [finding] = await findingsOf({ ...bug, model: { quirks: ['slow-start'] } });
  expect(finding).toMatchObject({
    queue: 'TX queue 0',
    slot: 0,
    field: 'packetLength',
    value: 0x6400,
    cause: '25600 is 100 with its bytes swapped.',
  });
  expect(finding.at).toBeGreaterThan(0);
});

describe.each(formats)('in %s, our own driver gets no warning', (format) => {
  test.each([{}, { poll: true }, { queues: 4 }])('with %j', async (nic) => {
    expect(await findingsOf({ format, nic })).toEqual([]);
  });

  test.each([[[]], [quirks]])('while it holds back, has no link, or waits: %#', async (chosen) => {
    const clock = new VirtualClock();
    const model = createModel({ format, clock, quirks: chosen, ringSize: 256, wire: 'none' });
    model.fault({ type: 'admin-delay', command: 'createRxQueue', ms: 3000, count: 2 });
    const nic = await clock.until(openNic(model, { clock, queues: 2, adminTimeoutMs: 10_000 }));
    await clock.advance(1000);
    nic.packets$.pipe(mapAsync(() => new Promise(() => {}))).subscribe();
    for (const _ of range(2000)) model.inject(FRAME);
    await clock.advance(10_000);
    for (const type of ['link-down', 'silent-reset', 'link-up', 'request-reset']) {
      model.fault({ type });
      for (const _ of range(300)) void nic.send(FRAME);
      await clock.advance(20_000);
    }
    await clock.until(nic.close());
    expect([model.violations, model.warnings, clock.pending]).toEqual([[], [], 0]);
  });
});
