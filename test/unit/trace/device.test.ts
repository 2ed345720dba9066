// The records of the device's side: their bounds, what they say of faults, and the page's view.
import { join } from 'node:path';
import { formats, type Format } from 'gvnic';
import type { Fault, ModelOptions } from 'gvnic/model';
import { observeDevice, readTrace, recordTrace, type TraceRecord } from 'gvnic/trace';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { pageStateOf } from '../../../visualizations/page/state/page-state.js';
import { TraceBuffer } from '../../../visualizations/page/trace-buffer.js';
import { scratchDirectory } from '../../support/captures.js';
import { frames } from '../../support/frames.js';
import { watchModels } from '../../support/model-cores.js';
import { RawDriver } from '../../support/raw-driver.js';
import { rig } from '../../support/rig.js';

const [STATUS, PFN, COUNTER, VERSION] = [0x00, 0x10, 0x18, 0x1f];

function observeModels() {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  onTestFinished(() => void vi.useRealTimers());
  const records: TraceRecord[] = [];
  watchModels((server) => {
    const subscription = observeDevice(server).subscribe((record) => records.push(record));
    onTestFinished(() => subscription.unsubscribe());
  });
  const ofType = <Type extends TraceRecord['type']>(type: Type) =>
    records.filter((each): each is Extract<TraceRecord, { type: Type }> => each.type === type);
  return { records, ofType };
}

function observed(format: Format = 'gqi-rda', options: ModelOptions = {}) {
  const seen = observeModels();
  const driver = new RawDriver(format, options);
  const pass = async (ms: number): Promise<void> => {
    for (let left = ms; left > 0; left -= 100) {
      await driver.clock.advance(100);
      vi.advanceTimersByTime(100);
    }
  };
  const bringUp = (): void => {
    driver.configure();
    driver.createQueue('tx');
  };
  return { ...seen, driver, model: driver.model, pass, bringUp };
}

describe('bounds', () => {
  test('polling is folded, and every read is counted', async () => {
    const { driver, pass, ofType } = observed();
    for (let turn = 0; turn < 60; turn++) {
      for (let read = 0; read < 200; read++) driver.register(read % 2 ? STATUS : COUNTER);
      await pass(100);
    }
    await driver.model.close();
    const reads = ofType('access').filter(({ access }) => access === 'read');
    expect(reads).toHaveLength(6);
    expect(reads.reduce((sum, { times = 1 }) => sum + times, 0)).toBe(12_000);
  });

  test("the bytes of the driver's version become one text", async () => {
    const { driver, pass, ofType } = observed();
    for (const byte of Buffer.from('v1.2\n')) driver.bus.write(0, VERSION, 1, byte);
    await pass(100);
    expect(ofType('access').at(-1)).toMatchObject({ register: 'driverVersion', text: 'v1.2\n' });
  });

  test('a flood of writes is cut and counted, and hides no change of state', async () => {
    const { driver, pass, ofType } = observed();
    await pass(1100);
    const before = ofType('access').length;
    for (let write = 0; write < 5000; write++) driver.setRegister(0x04, 0);
    driver.configure();
    await pass(1100);
    expect(ofType('access').length - before).toBe(500);
    expect(ofType('note')).toMatchObject([{ missing: 4501 }]);
    expect(ofType('state').at(-1)!.state).toBe('configured');
  });
});

describe('faults', () => {
  test('a fault waits, is armed, and reports only its first strike', async () => {
    const { driver, model, pass, ofType, bringUp } = observed();
    model.fault({ type: 'admin-error', count: 2, onCommand: 'reportLinkSpeed' });
    model.fault({ type: 'rx-error' });
    bringUp();
    await pass(100);
    expect(ofType('device').at(-1)!.faults).toMatchObject([
      { stage: 'waiting' },
      { stage: 'armed' },
    ]);
    for (const _ of [1, 2]) expect(driver.admin('reportLinkSpeed')).toBe('internal');
    model.fault({ type: 'clear' });
    await pass(100);
    expect(ofType('fault').map(({ fault, stage }) => `${fault} ${stage}`)).toEqual([
      'admin-error waiting',
      'rx-error armed',
      'admin-error armed',
      'admin-error struck',
      'rx-error cleared',
      'clear struck',
    ]);
    expect(ofType('device').at(-1)).not.toHaveProperty('faults');
  });

  test.each<[Fault, ModelOptions, RegExp]>([
    [{ type: 'miss' }, {}, /needs a DQO format, and the device offers gqi-rda/],
    [{ type: 'miss' }, { format: formats }, /needs a DQO format, and the driver chose gqi-rda/],
    [{ type: 'admin-error', command: 'queryRss' }, { features: [] }, /feature rssConfig/],
    [{ type: 'remove', onCommand: 'registerPageList' }, {}, /only in a QPL format/],
  ])('%j cannot strike with %j', async (fault, options, why) => {
    const { model, pass, ofType, bringUp } = observed('gqi-rda', options);
    model.fault(fault);
    bringUp();
    await pass(100);
    const refusals = ofType('fault').filter(({ stage }) => stage === 'cannot-strike');
    expect(refusals[0]!.detail).toMatch(why);
  });

  const packetFaults = `miss hold-tx-completion reorder-tx reorder-rx invalid-tx-completion
    duplicate-tx-completion invalid-rx-completion duplicate-rx-completion rx-error rx-overlong
    rx-unfinished stall-tx lose-interrupt`.split(/\s+/);

  test.each(['gqi-qpl', 'dqo-rda'].flatMap((format) => packetFaults.map((type) => [format, type])))(
    'in %s, traffic sets off %s unless it is said that it cannot strike',
    async (format, type) => {
      const { ofType } = observeModels();
      const { nic, model, clock } = await rig({ format });
      nic.packets$.subscribe({ error() {} });
      model.fault({ type });
      nic.sendAll(frames(4)).catch(() => {});
      await clock.advance(50);
      const verdict = model.stats().struck?.[type] ? 'struck' : 'cannot-strike';
      expect(ofType('fault').at(-1)!.stage).toBe(verdict);
    },
  );
});

describe('what the driver then did', () => {
  test('silence is reported after 5 s, and so is a late recovery', async () => {
    const { driver, model, pass, ofType, bringUp } = observed();
    bringUp();
    model.fault({ type: 'request-reset' });
    await pass(4900);
    expect(ofType('reaction')).toEqual([]);
    await pass(1100);
    driver.setRegister(PFN, 0);
    await pass(200);
    driver.setRegister(PFN, driver.adminPage.address / 4096);
    bringUp();
    await pass(100);
    expect(ofType('reaction')).toMatchObject([
      { text: 'The driver did nothing for 5 s. The device is waiting for the driver to reset it.' },
      { resetAfterMs: 6000, runningAfterMs: 6200 },
    ]);
  });

  test('a driver that carries on is told from one that does nothing', async () => {
    const { driver, model, pass, ofType, bringUp } = observed();
    bringUp();
    model.fault({ type: 'link-down' });
    driver.register(STATUS);
    await pass(5000);
    expect(ofType('reaction')).toMatchObject([
      { text: 'The driver did not reset the device in 5 s (register accesses: 1).' },
    ]);
  });

  test('a requested reset is not put down to an earlier fault', async () => {
    const { driver, model, pass, ofType, bringUp } = observed();
    bringUp();
    model.fault({ type: 'spurious-interrupts' });
    await pass(100);
    model.fault({ type: 'request-reset' });
    driver.setRegister(PFN, 0);
    await model.close();
    expect(ofType('reaction').map(({ fault, resetAfterMs }) => [fault, resetAfterMs])).toEqual([
      ['spurious-interrupts', undefined],
      ['request-reset', 0],
    ]);
  });
});

test('what is recorded is read back whole', async () => {
  const { driver, model, pass, records, bringUp } = observed('dqo-rda');
  bringUp();
  model.fault({ type: 'link-down' });
  driver.setRegister(STATUS, 0);
  driver.ring(1000, 0);
  await pass(100);
  await model.close();
  const path = join(scratchDirectory(), 'device.trace');
  await recordTrace(records, path).close();
  expect(await readTrace(path)).toEqual({ records, problem: undefined });
  expect([...new Set(records.map(({ type }) => type))].sort().join(' ')).toBe(
    'access command device end fault queue reaction state violation warning',
  );
});

describe("the page, on a trace of iPXE's driver", () => {
  const fixture = () => readTrace('test/fixtures/version-1-device.trace');

  test('the chart follows each state, and marks the transition that led to it', async () => {
    const { records, problem } = await fixture();
    expect([records.length > 100, problem]).toEqual([true, undefined]);
    for (const [index, record] of records.entries()) {
      if (record.type !== 'state') continue;
      const { chart } = pageStateOf(records.slice(0, index + 1)).device!;
      expect(chart.active.map((path) => path.split('.').at(-1))).toEqual([record.state]);
      expect(chart.active[0]).toContain(chart.lastEdge!.split(' ')[1]);
    }
  });

  test('after a silent reset the queues are shown as gone, until new ones are sampled', async () => {
    const { records } = await fixture();
    const struck = records.findIndex(({ type }) => type === 'fault');
    const viewAt = (end: number) => pageStateOf(records.slice(0, end)).device!;
    expect(viewAt(struck)).toMatchObject({ state: 'running', queuesSeenAt: undefined });
    expect(viewAt(struck + 2)).toMatchObject({
      queues: [{ name: 'RX queue 0' }, { name: 'TX queue 0' }],
      queuesSeenAt: expect.any(Number),
      narration: { headline: expect.stringContaining('did not tell the driver') },
    });
    expect(viewAt(records.length)).toMatchObject({
      queuesSeenAt: undefined,
      incidents: [{ text: expect.stringContaining('1.3 s') }, { kind: 'warning' }],
    });
  });

  test('a live page keeps the findings when it forgets old records', async () => {
    const { records } = await fixture();
    const trace = new TraceBuffer(true, () => {});
    const poll = records.find(({ type }) => type === 'access')!;
    trace.append([...records.slice(0, -1), ...Array.from({ length: 21_000 }, () => poll)]);
    expect(trace.records.length).toBeLessThan(20_000);
    expect(pageStateOf(trace.records).device).toMatchObject({
      state: 'running',
      incidents: [{ name: 'short-description-buffer' }],
    });
  });
});
