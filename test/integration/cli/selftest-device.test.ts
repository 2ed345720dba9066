// The selftest in this process, on virtual time.
import { formats, openNic } from 'gvnic';
import { createModel } from 'gvnic/model';
import { VirtualClock } from 'gvnic/testing';
import { describe, expect, test } from 'vitest';
import { examineDevice } from '../../../src/devtools/selftest/examine.js';
import { quirks } from '../../../src/model/quirks.js';
import { frameBytes, wireFrameOf } from '../../../src/model/wire.js';
import { commands, opcode, queueResources } from '../../../src/protocol/admin.js';
import { dqo } from '../../../src/protocol/dqo.js';
import { buildArp, buildUdp } from '../../../src/packet/builders.js';
import { intercept, memoryAt, record } from '../../support/rig.js';

const THREE_MINUTES = 180_000;
const bothFamilies = ['dqo-rda', 'gqi-qpl'];

/** Fails unless the selftest ends within its bound. */
async function selftest({ device = {}, faults = [], overrides, onOpen, ...choices } = {}) {
  const clock = new VirtualClock();
  const model = createModel({ format: bothFamilies, ringSize: 256, txPages: 64, ...device, clock });
  const sent = record(model.sent$).values;
  for (const fault of faults) model.fault(fault);
  const plug = overrides ? intercept(model, (bus) => overrides(bus, model)) : model;
  const target = {
    clock,
    async open(format, signal) {
      const nic = await openNic(plug, { format, signal, clock, poll: choices.poll });
      onOpen?.(model, clock);
      return { nic, model, close: () => nic.close() };
    },
    async connect() {
      const bus = plug.connect();
      return { bus, close: async () => bus.close() };
    },
  };
  const report = await clock.until(
    examineDevice(target, { survey: true, ...choices }),
    THREE_MINUTES,
  );
  const failures = report.runs.flatMap(({ steps }) =>
    steps.filter(({ ok }) => !ok).map(({ name, detail }) => `${name}: ${detail}`),
  );
  const findings = report.survey?.findings ?? [];
  const answers = Object.fromEntries(findings.map(({ name, answer }) => [name, answer]));
  const details = Object.fromEntries(findings.map(({ name, detail }) => [name, detail]));
  return { ...report, failures, answers, details, model, clock, sent };
}

const unobservable = [
  'admin-stalls-on-reset-request',
  'ignores-announced-mtu',
  'sum-skips-vlan-tags',
  'trusts-checksum-seed',
];
const all = (names, answer) => Object.fromEntries(names.map((name) => [name, answer]));
const plain = {
  ...all(quirks, 'no'),
  ...all([...unobservable, 'reset-bit-on-request-only'], 'not seen'),
  'polled-dqo-delivers-lone-packet': 'yes',
  'gqi-rx-counter-advances': 'yes',
  'statistics-interval-honoured': 'yes',
  'largest-rings-work': 'yes',
};
const noStatistics = { 'statistics-interval-honoured': 'not seen' };
const hiddenBy = {
  'refuses-optional-commands': noStatistics,
  'linux-values-only': noStatistics,
  // The queue then names a counter that does not exist.
  'junk-in-unread-fields': { 'gqi-rx-counter-advances': 'no' },
};
const needRevisionOne = ['reset-bit-on-request-only', 'reset-bit-survives-start', 'pfn-reads-zero'];
const needInterrupts = ['reset-clears-msix', 'gqi-starts-masked', 'dqo-starts-armed'];

function expectedOf(chosen, { revision = 1, poll = false } = {}) {
  return Object.assign(
    { ...plain, ...all(chosen, 'yes'), ...all(unobservable, 'not seen') },
    ...chosen.map((quirk) => hiddenBy[quirk]),
    all([...(revision === 0 ? needRevisionOne : []), ...(poll ? needInterrupts : [])], 'not seen'),
  );
}

describe.each([
  { revision: 1, poll: false },
  { revision: 0, poll: true },
])('on revision $revision, polled: $poll', ({ revision, poll }) => {
  test.each(quirks)('%s passes, and changes only its own finding', async (quirk) => {
    const { failures, answers } = await selftest({ device: { quirks: [quirk], revision }, poll });
    expect([failures, answers]).toEqual([[], expectedOf([quirk], { revision, poll })]);
  });
});

describe.each([0, 1].flatMap((revision) => [false, true].map((poll) => ({ revision, poll }))))(
  'in every format on revision $revision, polled: $poll',
  ({ revision, poll }) => {
    test.each([
      ['no quirk', []],
      ['all quirks', [...quirks]],
    ])('%s', async (_, chosen) => {
      const device = { quirks: chosen, revision, format: formats, ringSize: 1024, txPages: 512 };
      const { failures, answers, model, clock } = await selftest({ device, poll });
      const expected = expectedOf(chosen, { revision, poll });
      // Together, they leave no register that would tell an ignored reset from a finished one.
      if (chosen.length > 0 && revision === 1) expected['reset-needs-bus-mastering'] = 'not seen';
      expect([failures, answers]).toEqual([[], expected]);
      // The one reset that it makes on purpose, and no echo left for the next driver.
      expect(model.violations.map(({ name }) => name)).toEqual(['needless-reset']);
      expect([model.stats().dmaBytes, clock.pending]).toEqual([0, 0]);
    });
  },
);

test.each(['pfn-reads-zero', 'admin-counter-survives-reset'])(
  'a stale reset bit frees no memory while bus mastering is withheld, with %s',
  async (third) => {
    const device = { quirks: ['reset-bit-survives-start', 'reset-needs-bus-mastering', third] };
    const { answers, model } = await selftest({ device, format: 'dqo-rda' });
    expect([answers['reset-needs-bus-mastering'], model.violations]).toEqual(['yes', []]);
  },
);

test('a run in one format breaks no rule of the device, and says what it could not see', async () => {
  const { model, details } = await selftest({ format: 'dqo-rda' });
  expect(model.violations).toEqual([]);
  expect(details).toMatchObject({
    'reset-echoes': 'needs a run without --format',
    'gqi-starts-masked': 'needs a GQI format',
  });
});

test('an early device, with no options, passes', async () => {
  const { failures, answers } = await selftest({ device: { format: [], revision: 0 } });
  expect([failures, answers['reset-keeps-steering']]).toEqual([[], 'not seen']);
});

describe('the open points', () => {
  test('a device that holds completions back when polled', async () => {
    const overrides = (bus) => ({
      write: (bar, offset, width, value) =>
        value === dqo.irqPolling || bus.write(bar, offset, width, value),
    });
    const { answers } = await selftest({ overrides, format: 'dqo-rda' });
    expect(answers['polled-dqo-delivers-lone-packet']).toBe('no');
  });

  test('a device that refuses its largest rings, and keeps its own time for statistics', async () => {
    const overrides = editingCommands((name, slot) => {
      const fields = commands[name].decode(slot);
      const edit = (changes) =>
        slot.set(commands[name].encode({ ...fields, ...changes }).subarray(8), 8);
      if (name === 'reportStats') edit({ intervalMs: 20_000 });
      return name === 'createTxQueue' && fields.ringSize > 256 ? 'refuse' : () => edit({});
    });
    const { ok, answers } = await selftest({ overrides, format: 'dqo-rda' });
    expect([ok, answers['largest-rings-work'], answers['statistics-interval-honoured']]).toEqual([
      true,
      'no',
      'no',
    ]);
  });

  test('a device that counts received packets in GQI', async () => {
    let counters, bump;
    const watch = editingCommands((name, slot, memory) => () => {
      const fields = commands[name].decode(slot);
      if (name === 'configureResources') counters = memory(fields.counterArrayAddress, 128);
      if (name !== 'createRxQueue') return;
      const { counterIndex } = queueResources.decode(memory(fields.resourcesAddress, 64));
      bump = () => counters[4 * counterIndex + 3]++;
    });
    const wire = (port) => ({ carry: (frame) => (bump(), port.deliver(frame), true) });
    const { answers } = await selftest({ overrides: watch, device: { wire }, format: 'gqi-qpl' });
    expect(answers['gqi-rx-counter-advances']).toBe('yes');
  });
});

/** `before` sees each lone admin command, and returns 'refuse' or what to do once it has run. */
function editingCommands(before) {
  return (bus, model) => {
    const blocks = [];
    const memory = (address, length) => memoryAt(blocks.toReversed(), address, length);
    const base = {};
    return {
      allocate: (count) => blocks[blocks.push(bus.allocate(count)) - 1],
      write(bar, offset, width, raw) {
        const value = Buffer.from(Uint32Array.of(raw).buffer).readUint32BE();
        if (bar === 0) base[offset] = value;
        if (bar !== 0 || offset !== 0x14) return bus.write(bar, offset, width, raw);
        const slot = memory(base[0x20] * 2 ** 32 + base[0x24] + ((value - 1) % 64) * 64, 64);
        const name = Object.keys(opcode).find((each) => opcode[each] === slot[3]);
        const after = before(name, slot, memory);
        if (after === 'refuse') model.fault({ type: 'admin-error', command: name });
        bus.write(bar, offset, width, raw);
        if (after !== 'refuse') after();
      },
    };
  };
}

describe('traffic', () => {
  const fold = (bytes, seed = 0) =>
    bytes.reduce((sum, byte, at) => sum + (at % 2 ? byte : byte * 256), seed) % 0xffff;

  function kindOf(bytes) {
    const frame = Buffer.from(bytes);
    const [to, from] = [0, 6].map((at) => frame.toString('hex', at, at + 6));
    const ip = (at) => frame.subarray(at, at + 4).join('.');
    const type = frame.toString('hex', 12, 14);
    if (type === '0806') return `${from} arp ${frame.readUint16BE(20)} ${ip(28)} > ${ip(38)}`;
    const length = frame.length - 14;
    const isSound =
      type === '0800' &&
      frame[23] === 17 &&
      length <= 1300 &&
      frame.readUint16BE(16) === length &&
      frame.readUint16BE(38) === length - 20 &&
      fold(frame.subarray(14, 34)) === 0 &&
      (frame.readUint16BE(40) === 0 || fold(frame.subarray(26), 17 + length - 20) === 0);
    if (!isSound) return `bad ${frame.toString('hex')}`;
    const port = frame.readUint16BE(36);
    const dhcp = port === 67 ? ` type ${frame[42 + 242]}` : '';
    return `${from} > ${to} ${ip(26)} > ${ip(30)}:${port}${dhcp}`;
  }

  test.each([
    ['42:01:0a:80:00:07', '10.128.0.7'],
    ['02:00:08:08:08:08', '192.0.2.1'],
  ])('from %s is only ARP, DHCP discovers and UDP to %s', async (mac, ip) => {
    const { sent } = await selftest({ device: { mac } });
    const own = mac.replaceAll(':', '');
    expect(new Set(sent.map(kindOf))).toEqual(
      new Set([
        `${own} > ${own} ${ip} > ${ip}:9`,
        `${own} > ffffffffffff 0.0.0.0 > 255.255.255.255:67 type 1`,
        `${own} arp 1 0.0.0.0 > ${ip}`,
      ]),
    );
  });

  test('a network that returns nothing, and answers only DHCP and ARP for its gateway', async () => {
    const gateway = { mac: '42:01:0a:00:00:01', ip: '10.0.0.1' };
    const own = { mac: '42:01:0a:00:00:02', ip: '10.0.0.2' };
    function answerTo(frame) {
      if (kindOf(frame).endsWith('arp 1 10.0.0.2 > 10.0.0.1'))
        return buildArp({ operation: 'reply', from: gateway, to: own });
      if (!kindOf(frame).endsWith(':67 type 1')) return undefined;
      const payload = frame.slice(42);
      payload[0] = 2;
      payload.set([10, 0, 0, 2], 16);
      payload.set([53, 1, 2, 54, 4, 10, 0, 0, 1, 3, 4, 10, 0, 0, 1, 255], 240);
      return buildUdp({ from: { ...gateway, port: 67 }, to: { ...own, port: 68 }, payload });
    }
    const wire = (port) => ({
      carry(frame) {
        const answer = answerTo(frameBytes(frame));
        if (answer) port.deliver(wireFrameOf(answer));
        return true;
      },
    });
    const { failures, runs, answers } = await selftest({ device: { wire } });
    expect([failures, runs[0].steps[3].detail, answers]).toEqual([
      [],
      'a DHCP server answered',
      { ...plain, 'flags-zero-udp-checksum': 'not seen' },
    ]);
  });
});

describe('with no answer to DHCP, the failure says why', () => {
  const why = async (setup) =>
    (await selftest({ ...setup, format: 'dqo-rda', survey: false })).failures.find((failure) =>
      failure.startsWith('receive:'),
    );

  test('if nothing arrives, it names both RX and the network', async () => {
    expect(await why({ device: { wire: 'none' } })).toMatch(/Either RX does not work.*IPv6-only/);
  });

  test('if other packets arrive, it blames the network alone', async () => {
    const other = { memory: memoryOf(new Uint8Array(60)), offset: 0, length: 60 };
    const wire = (port) => ({ carry: () => (port.deliver(other), true) });
    expect(await why({ device: { wire } })).toMatch(/so RX works.*no DHCPv4 server.*IPv6-only/);
  });

  test('if the discover never leaves, it blames TX', async () => {
    const faults = [{ type: 'stall-wire', afterPackets: 1000 }];
    expect(await why({ device: { wire: 'none' }, faults })).toMatch(/the fault is in TX/);
  });
});

const memoryOf = (bytes) => ({ bytes, view: new DataView(bytes.buffer) });

describe('a healthy device passes', () => {
  test.each([
    ['misses that are re-injected', { type: 'miss', every: 3, ms: 5 }],
    ['misses in the other encoding', { type: 'miss', every: 3, ms: 5, alternate: true }],
    ['misses that are never re-injected', { type: 'miss', every: 100 }],
    ['a host reset during start-up', { type: 'silent-reset', onCommand: 'createRxQueue' }],
    ['a host reset under traffic', { type: 'silent-reset', afterPackets: 10 }],
    ['a request for a reset', { type: 'request-reset', afterPackets: 10 }],
    ['slow resets', { type: 'slow-reset', every: 1, ms: 200 }],
    ['late completions', { type: 'hold-tx-completion', every: 1, ms: 20 }],
  ])('with %s', async (_, fault) => {
    const device = { ringSize: 1024, txPages: 512 };
    expect((await selftest({ device, faults: [fault] })).failures).toEqual([]);
  });

  test('with a host reset that shows in no register', async () => {
    const faults = [{ type: 'silent-reset', afterPackets: 10 }];
    const { failures } = await selftest({ device: { quirks: [...quirks] }, faults, survey: false });
    expect(failures).toEqual([]);
  });

  test('with unrelated traffic, and the same findings', async () => {
    const end = { mac: '42:01:0a:00:00:09', ip: '10.0.0.9', port: 123 };
    const frame = buildUdp({ from: end, to: end, payload: 'noise' });
    const onOpen = (model, clock) => {
      const again = () => (model.inject(frame), clock.setTimeout(again, 37));
      again();
    };
    const { failures, answers } = await selftest({ onOpen });
    expect([failures, answers]).toEqual([[], plain]);
  });

  test('with a host reset in the survey, which changes no finding', async () => {
    const faults = [{ type: 'silent-reset', onCommand: 'reportLinkSpeed' }];
    const { failures, answers } = await selftest({ faults });
    expect([failures, answers]).toEqual([[], plain]);
  });
});

describe('a broken device fails in time', () => {
  test.each([
    ['a link that drops', { type: 'link-down', afterPackets: 10 }, /^transmit: .* did not finish/],
    ['a stalled wire', { type: 'stall-wire' }, /^transmit/],
    ['a reset that never ends', { type: 'slow-reset', every: 1 }, /did not confirm its reset/],
    ['unanswered commands', { type: 'admin-delay', every: 1 }, /^bring-up/],
    ['commands that crawl', { type: 'admin-delay', every: 1, ms: 1990 }, /did not|no time/],
    ['frames that never complete', { type: 'hold-tx-completion', every: 1 }, /^transmit/],
    ['nothing but misses', { type: 'miss', every: 1 }, /^transmit/],
    ['a queue that stalls once', { type: 'stall-tx' }, /^transmit: the device confirmed/],
    ['its removal', { type: 'remove', afterPackets: 10 }, /^transmit/],
  ])('with %s', async (_, fault, first) => {
    const { ok, failures, survey } = await selftest({
      device: { format: formats },
      faults: [fault],
    });
    expect([ok, failures[0], survey.findings.length]).toEqual([
      false,
      expect.stringMatching(first),
      Object.keys(plain).length,
    ]);
  });

  test('with host resets again and again', async () => {
    const faults = [10, 700, 1400].map((afterPackets) => ({ type: 'request-reset', afterPackets }));
    const { failures } = await selftest({ faults, survey: false });
    expect(failures).toEqual(['health: 3 resets beyond the one asked for']);
  });
});

test('a reset that never ends in the survey stops it, keeps the memory, and fails nothing', async () => {
  const faults = [{ type: 'slow-reset', every: 1, onCommand: 'reportLinkSpeed' }];
  const { ok, details, model } = await selftest({ faults });
  expect([ok, details['reset-echoes'], model.violations]).toEqual([
    true,
    expect.stringMatching(/had stopped.*did not confirm/),
    [],
  ]);
  expect(model.stats().dmaBytes).toBeGreaterThan(0);
});
