import { execFileSync } from 'node:child_process';
import { quirks } from 'gvnic/model';
import { expect, test } from 'vitest';

test.each(['gqi-qpl', 'dqo-rda'])('%s: a shorter sweep is clean under each quirk', (format) => {
  const { steps, runs } = JSON.parse(
    execFileSync(process.execPath, ['test/conformance/lifecycle/quirk-sweep.js', format, 'each']),
  );
  expect(runs).toBeGreaterThan(quirks.length * steps);
});
