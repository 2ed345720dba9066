// The page's panels must agree with each other and with the NIC, at every record.
import { join } from 'node:path';
import { chaos } from 'gvnic/testing';
import { readTrace, recordTrace } from 'gvnic/trace';
import { describe, expect, test } from 'vitest';
import { pageStateOf } from '../../../visualizations/page/state/page-state.js';
import { TraceBuffer } from '../../../visualizations/page/trace-buffer.js';
import { scratchDirectory } from '../../support/captures.js';
import { frames } from '../../support/frames.js';
import { rig } from '../../support/rig.js';

const SETTING_UP = /^Setting the device up/;
const bannerOfState = {
  probing: SETTING_UP,
  adminQueueSetup: SETTING_UP,
  configuring: SETTING_UP,
  running:
    /^(Running|Packets|Backpressure|The link|A TX queue|The device has no|Nothing is|A consumer)/,
  resetting: /^Resetting/,
  failed: /^The NIC has failed/,
  closing: /^Closing/,
  closed: /^Closed/,
};
const EVENTS = ['transition', 'admin', 'reset', 'link', 'hold', 'degraded'];

const countsOf = ({ resetCard }) =>
  Object.fromEntries(resetCard.counts?.map(({ label, value }) => [label, value]) ?? []);

/** Lists the ways in which the panels differ from each other, or from the NIC's own events. */
function disagreements(page, events) {
  const { narration, chart, queues, stages, resetCard } = page;
  const { headline, text } = narration;
  const found = [];
  const check = (rule, holds) => holds || found.push(rule);
  const transitions = events.filter(({ type }) => type === 'transition');
  const { state, step } = transitions.at(-1) ?? {};
  if (state === undefined) return found;
  const isRunning = state === 'running';

  check('the banner has the state', bannerOfState[state].test(headline));
  const own = chart.active.filter((path) => path.startsWith('nic.'));
  const path = ['nic', state, step].filter(Boolean).join('.');
  check('the chart has the state', own.length > 0 && own.every((each) => each.startsWith(path)));

  const isLinkUp = events.findLast(({ type }) => type === 'link')?.up;
  const saysDown = headline === 'The link is down.';
  check('the banner has the link', !isRunning || isLinkUp === undefined || saysDown === !isLinkUp);
  check('the chart has the link', !own.includes(`nic.running.link.${saysDown ? 'up' : 'down'}`));
  check('the wire has the link', saysDown || stages.wireOut.status !== 'link down');

  const tiles = queues.flatMap(({ rx, tx }) => [rx.text, tx.text]);
  const rings = queues.flatMap(({ pair }) => [pair.rx.state, pair.tx.state]);
  const isPressed = Object.values(stages).some(({ pushesBack }) => pushesBack);
  if (isRunning) {
    check('the chart has each queue', [...chart.queues.values()].flat().length === rings.length);
    const saysStalled = headline === 'A TX queue has stalled.';
    check('a stall is in the banner', saysDown || saysStalled === tiles.includes('stalled'));
    check(
      'a stall is in the chart',
      chart.queues.has('queue.active.stalled') === tiles.includes('stalled'),
    );
    check('a good banner has no held queue', narration.tone !== 'good' || !tiles.includes('held'));
    check('backpressure is in the graph', headline !== 'Backpressure.' || isPressed);
  } else {
    check(
      'queues are stopped',
      [...tiles, ...rings].every((each) => each === 'stopped'),
    );
    check('the chart has no active queue', chart.queues.size === 0);
    check('a stopped NIC has no backpressure', !isPressed);
  }

  // A reset lasts from leaving `running` to the next state that is not part of a restart.
  const last = events.findLastIndex((event) => event.state === 'resetting');
  check('the card has a reset if there was one', (last === -1) === 'absence' in resetCard);
  if (last === -1) return found;
  const since = events.slice(
    events.findLastIndex((each, at) => at < last && each.state === 'running') + 1,
  );
  const ended = since.find((event) => /running|failed|closing/.test(event.state));
  const confirmed = since.filter(({ type }) => type === 'reset');
  const unconfirmed = confirmed.reduce((sum, each) => sum + each.unconfirmed, 0);
  check('the card has the cause', resetCard.cause === since.find(({ cause }) => cause).cause);
  check(
    'the card has the outcome',
    resetCard.when.includes(ended ? `${ended.state} after` : 'under way'),
  );
  if (ended === undefined || ended.state === 'running') {
    const expected = confirmed.length > 0 ? unconfirmed.toLocaleString('en-US') : '–';
    check('the card has the count', countsOf(page).unconfirmed === expected);
  }
  if (headline.startsWith('Running again')) {
    check('the banner has the outcome', ended?.state === 'running');
    const said = /([\d,]+) (?:is|are) unconfirmed/.exec(text)?.[1] ?? '0';
    check('the banner has the count', said === countsOf(page).unconfirmed);
  }
  return found;
}

test('at each record of a chaos trace, the panels agree with each other and with the NIC', async () => {
  const [problems, headlines] = [new Map(), new Set()];
  for (let seed = 0; seed < 16; seed++) {
    // The report comes from a run with no tracing, so its events do not depend on the trace.
    const { trace, report } = await chaos(seed, { trace: true });
    let events = 0;
    for (const [index, record] of trace.entries()) {
      if (EVENTS.includes(record.type)) expect(record).toEqual(report.events[events++]);
      const page = pageStateOf(trace.slice(0, index + 1));
      headlines.add(page.narration.headline.replace(/[,:].*/, ''));
      for (const rule of disagreements(page, report.events.slice(0, events)))
        if (!problems.has(rule)) problems.set(rule, `seed ${seed}, record ${index}`);
    }
  }
  expect(Object.fromEntries(problems)).toEqual({});
  expect([...headlines]).toEqual(
    expect.arrayContaining([
      'Running again',
      'Backpressure.',
      'The link is down.',
      'A TX queue has stalled.',
      'The NIC has failed.',
    ]),
  );
});

test('a chaos summary has each action in words, and tells struck faults from the others', async () => {
  const outcomes = new Set();
  for (let seed = 0; seed < 10; seed++) {
    const { trace } = await chaos(seed, { trace: true });
    const { actions, verdict } = pageStateOf(trace).chaos;
    expect(verdict.passed).toBe(true);
    for (const { text, recordIndex, outcome } of actions) {
      const { fault } = JSON.parse(trace[recordIndex].text);
      expect(text).toMatch(/^[A-Z](?!.*(undefined|\{)).*\.$/);
      expect(outcome === '').toBe(fault === undefined);
      if (fault?.type === 'link-down' && Object.keys(fault).length === 1)
        expect(outcome).toMatch(/^struck/);
      outcomes.add(outcome.replace(/ at .*/, ''));
    }
  }
  expect(outcomes).toEqual(new Set(['', 'struck', 'never struck']));
});

describe('a reset', () => {
  async function traced(act, { withModel = true } = {}) {
    const parts = await rig({ wire: 'none', ringSize: 64 });
    const path = join(scratchDirectory(), 'a.trace');
    const recording = recordTrace(parts.nic, path, withModel ? { model: parts.model } : {});
    await act(parts);
    await recording.close();
    return { ...parts, records: (await readTrace(path)).records };
  }
  const sendStalled = ({ nic, model }, count) => {
    model.fault({ type: 'stall-wire' });
    for (const frame of frames(count)) nic.send(frame).catch(() => {});
  };

  test('that ends in failure has the true counts, even after the NIC is replaced', async () => {
    const { records, nic } = await traced(async (parts) => {
      parts.state.keepsMemory = true;
      sendStalled(parts, 100);
      await parts.clock.advance(10);
      parts.model.fault({ type: 'remove' });
      await parts.clock.advance(1500);
    });
    const { unconfirmed, cancelled } = nic.stats().tx;
    expect([unconfirmed > 0, unconfirmed + cancelled]).toEqual([true, 100]);
    const failed = pageStateOf(records);
    expect(failed.narration.text).toContain('must close this NIC and open a new one');
    const expected = { sent: '–', unconfirmed: `${unconfirmed}`, cancelled: `${cancelled}` };
    expect(countsOf(failed)).toMatchObject(expected);

    const next = (await traced(({ clock }) => clock.advance(300))).records;
    const later = next.map((record) => ({ ...record, at: record.at + records.at(-1).at }));
    const replaced = pageStateOf([...records, ...later]);
    expect(replaced.narration.headline).toBe('Running, and idle.');
    expect(replaced.narration.text).toMatch(`${unconfirmed} are unconfirmed`);
    expect(countsOf(replaced)).toMatchObject(expected);
  });

  test.each([
    [true, '12'],
    [false, '–'],
  ])(
    'without warning counts drops from before it was found (model: %s)',
    async (withModel, dropped) => {
      const silently = async ({ model, clock }) => {
        model.fault({ type: 'silent-reset' });
        for (const frame of frames(12)) model.inject(frame);
        await clock.advance(1500);
      };
      expect(countsOf(pageStateOf((await traced(silently, { withModel })).records)).dropped).toBe(
        dropped,
      );
    },
  );

  test('is followed by catching up, which is backpressure only if it lasts', async () => {
    const { records } = await traced(async (parts) => {
      sendStalled(parts, 3000);
      await parts.clock.until(parts.nic.reset());
      await parts.clock.advance(1500);
    });
    const pageAt = (ms) => pageStateOf(records.filter(({ at }) => at <= ms));
    expect(pageAt(500).narration.text).toContain('catch up');
    expect(pageAt(500).stages.txStream).toMatchObject({ status: 'catching up', pushesBack: false });
    expect(pageAt(1500).narration.headline).toBe('Backpressure.');
  });

  test('stays on a live page that has forgotten the records around it', async () => {
    const { records } = await traced(async (parts) => {
      sendStalled(parts, 10);
      await parts.clock.until(parts.nic.reset());
    });
    const trace = new TraceBuffer(true, () => {});
    trace.append(records);
    const sample = records.findLast(({ type }) => type === 'sample');
    for (let at = 1000; at < 46_000; at++) trace.append([{ ...sample, at }]);
    expect(pageStateOf(trace.records).resetCard).toEqual(pageStateOf(records).resetCard);
    const [gap, ...others] = trace.records.filter(({ missing }) => missing);
    expect(others).toEqual([]);
    expect(gap.missing + trace.records.length - 1).toBe(records.length + 45_000);
  });
});
