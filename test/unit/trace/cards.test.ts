// What the page's stream graph says.
import { join } from 'node:path';
import { mapAsync } from 'gvnic';
import { chaos } from 'gvnic/testing';
import { readTrace, recordTrace } from 'gvnic/trace';
import { describe, expect, test } from 'vitest';
import { consumersAt } from '../../../visualizations/page/state/consumers.js';
import { pageStateOf } from '../../../visualizations/page/state/page-state.js';
import { scratchDirectory } from '../../support/captures.js';
import { numbered } from '../../support/frames.js';
import { pour, rig } from '../../support/rig.js';

const contradictions = [
  /^0 unread, full/,
  /^0\/s, (flowing|slowed|too slow|often off)/,
  /^[1-9].*\/s, (idle|stopped|link down|left off|held back|takes none)/,
  /drops 0\/s/,
  /^polled, (armed|left off)/,
  /^0 waiting, (pushing back|queuing)/,
  /^[1-9].* waiting, (idle|flowing)/,
  /^0% left, available/,
  /^[1-9].*% left, used up/,
  /^0 in flight, (backed up|sending)/,
  /^[1-9].* in flight, empty/,
];

test('no card contradicts itself', async () => {
  const cards = new Set<string>();
  for (let seed = 0; seed < 15; seed++) {
    const { trace } = await chaos(seed, { trace: true });
    for (const place of trace.keys()) {
      for (const { value, status } of Object.values(pageStateOf(trace.slice(0, place + 1)).stages))
        cards.add(`${value}, ${status}`);
    }
  }
  expect([...cards].filter((card) => contradictions.some((wrong) => wrong.test(card)))).toEqual([]);
  // The case that a ring has dropped packets, and has been read since.
  expect(cards).toContain('0 unread, ran out');
});

describe('while TX is backed up, RX is put down to', () => {
  async function pageWith(consume) {
    const parts = await rig({ wire: 'none', ringSize: 64 });
    const { nic, model, clock } = parts;
    const path = join(scratchDirectory(), 'a.trace');
    const recording = recordTrace(nic, path, { model });
    model.fault({ type: 'stall-wire' });
    consume(nic);
    void nic.sendAll(Array.from({ length: 2000 }, (_, serial) => numbered(serial, 64)));
    await pour(parts, 1000);
    await clock.advance(200);
    await recording.close();
    model.fault({ type: 'resume-wire' });

    const { stages, narration, queues } = pageStateOf((await readTrace(path)).records);
    expect(queues).toMatchObject([{ rx: { text: 'held' }, tx: { text: 'held' } }]);
    return [stages.application.status, narration.text];
  }

  test('TX, if a sendAll holds it', async () => {
    const [status, text] = await pageWith((nic) => nic.sendAll(nic.packets$, { name: 'echo' }));
    expect(status).toBe('held by TX');
    expect(text).toContain('TX holds the application back → RX stops reading its ring');
  });

  test('the consumer, if that is slow for reasons of its own', async () => {
    const lookUp = mapAsync(() => new Promise(() => {}), { name: 'lookUp' });
    const [status, text] = await pageWith((nic) => nic.packets$.pipe(lookUp).subscribe());
    expect(status).toBe('too slow');
    expect(text).toMatch(/^The consumer “lookUp” is behind, .*\. Frames leave too slowly/);
  });
});

test('the values$ of all workers are one consumer', () => {
  const pair = (thread) => ({
    thread,
    rx: { consumers: [{ name: `values$ of ${thread}`, waiting: 2, holds: false }] },
  });
  const sample = { queues: [pair('worker 0'), pair('worker 1')] };
  expect(consumersAt({ sample, recent: [] })).toMatchObject([
    { name: 'values$', waiting: 4, threads: ['worker 0', 'worker 1'] },
  ]);
});
