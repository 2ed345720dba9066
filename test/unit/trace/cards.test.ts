// The page's stream graph, at every record of some runs of chaos.
import { chaos } from 'gvnic/testing';
import { expect, test } from 'vitest';
import { momentOf } from '../../../visualizations/page/moment.js';
import { pressureOf } from '../../../visualizations/page/pressure.js';
import { stagesOf } from '../../../visualizations/page/stages.js';
import { Tape } from '../../../visualizations/page/tape.js';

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
    const tape = new Tape(false, () => {});
    tape.append((await chaos(seed, { trace: true })).trace);
    for (const place of tape.records.keys()) {
      tape.seek(place);
      const moment = momentOf(tape);
      for (const { value, status } of Object.values(stagesOf(moment, pressureOf(moment))))
        cards.add(`${value}, ${status}`);
    }
  }
  expect([...cards].filter((card) => contradictions.some((wrong) => wrong.test(card)))).toEqual([]);
  // The case that a ring has dropped packets, and has been read since.
  expect(cards).toContain('0 unread, ran out');
});
