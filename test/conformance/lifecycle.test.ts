import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { runJson } from '../support/cli.js';
import { longTestFormats } from './extent.js';

// In processes of their own, on the built package, which is several times faster than under vitest.
const node = (...args) => JSON.parse(execFileSync(process.execPath, args, { encoding: 'utf8' }));

test.each(longTestFormats)(
  '%s: a reset or a close at any step of bring-up, traffic, reconfiguration or recovery is clean',
  (format) => {
    const { steps, runs } = node('test/conformance/lifecycle/sweep.js', format);
    expect([steps > 200, runs]).toEqual([true, 3 * steps]);
  },
);

test.each(['gqi-qpl', 'dqo-rda'])(
  '%s: so is one at any step of bursts, retain, forward, offloads or a host',
  (format) => {
    const { steps, runs } = node('test/conformance/lifecycle/feature-sweep.js', format);
    expect([steps > 80, runs]).toEqual([true, 2 * steps]);
  },
);

test.each(['gqi-qpl', 'dqo-rda'])(
  '%s: so is a shorter sweep under many quirks at once',
  (format) => {
    const { steps, runs } = node('test/conformance/lifecycle/quirk-sweep.js', format);
    expect([steps > 80, runs]).toEqual([true, 2 * steps]);
  },
);

test('300 chaos seeds are clean', async () => {
  const { passed, resets } = await runJson(['chaos', '--seed', '1', '--runs', '300']);
  expect([passed, resets > 600]).toEqual([300, true]);
});

test.each(['gqi-qpl', 'dqo-rda'])(
  '%s: 1,000 resets under load on the worker-thread model lose no accounting, and leak nothing',
  (format) => {
    const { taken, summary, received, model, early, late, resets, violations } = node(
      '--expose-gc',
      'test/conformance/lifecycle/soak.js',
      format,
    );
    expect([resets, violations, summary.sent + summary.unconfirmed]).toEqual([1000, [], taken]);
    expect([model.transmitted, received, model.dmaBytes]).toEqual([summary.sent, summary.sent, 0]);
    expect({ ...late, heap: 0 }).toEqual({ ...early, heap: 0 });
    expect(late.heap - early.heap).toBeLessThan(2 * 2 ** 20);
  },
);
