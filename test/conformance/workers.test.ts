import { execFileSync } from 'node:child_process';
import { describe, expect, test } from 'vitest';
import { longTestFormats } from './extent.js';

/** GVNIC_RESETS=1000 is the whole run, of some ten minutes. */
const RESETS = Number(process.env.GVNIC_RESETS ?? 100);

describe.each(longTestFormats)('%s: four queues on two workers, judged from the wire', (format) => {
  test.each([
    ['through resets under load', 0],
    ['with workers that throw, exit and hang too', RESETS / 20],
  ])(
    '%s',
    (_, failures) => {
      const args = [
        'test/conformance/workers/soak.js',
        format,
        `${RESETS}`,
        ...(failures ? [`${failures}`] : []),
      ];
      const run = JSON.parse(execFileSync(process.execPath, args, { encoding: 'utf8' }));
      const { rx, tx, failed } = run;
      const sum = (counts) => Object.values<number>(counts).reduce((total, count) => total + count);
      expect(run).toMatchObject({ torn: 0, disordered: 0, leaked: 0, violations: [] });
      expect([run.resets > RESETS, sum(failed) > 0]).toEqual([true, failures > 0]);
      expect([rx.packets + sum(rx.dropped), rx.dropped.malformed]).toEqual([run.received, 0]);
      expect([tx.sent <= run.left, run.left <= tx.sent + tx.unconfirmed]).toEqual([true, true]);
      expect([tx.inFlight, tx.waiting]).toEqual([0, 0]);
      // What an application had in its own hands when it died is its own loss: the packet that killed
      // it, and what it was given afterwards. So is what arrives once a close has begun.
      const unsent = rx.packets - tx.sent - tx.unconfirmed - tx.cancelled;
      expect(unsent >= 0 && unsent <= 1024 * sum(failed)).toBe(true);
      expect(Math.max(...run.dmaBytes)).toBeLessThanOrEqual((failures ? 2 : 1) * run.dmaBytes[0]);
    },
    1_200_000,
  );
});
