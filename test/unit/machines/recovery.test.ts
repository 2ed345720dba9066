import { GvnicError } from 'gvnic';
import { expect, test } from 'vitest';
import { decideRecovery } from '../../../src/machines/recovery.js';

const fallback = { desired: { settings: {}, rules: [] }, lost: ['rss'] };
const fallbacks = {
  none: () => undefined,
  'at once': () => fallback,
  'as a last resort': (isLastChance) => (isLastChance ? fallback : undefined),
};

// The NIC has two retries.
test.each([
  [undefined, 0, 'none', 'at once', false, 'retry'],
  [undefined, 9, 'trying', 'none', false, 'retry'],
  ['device-fault', 0, 'none', 'none', false, 'retry'],
  ['device-reset', 2, 'none', 'none', false, 'retry'],
  ['device-reset', 3, 'none', 'none', false, 'fail'],
  ['device-reset', 3, 'trying', 'none', false, 'retry'],
  ['admin-refused', 3, 'rolledBack', 'none', false, 'retry'],
  ['admin-refused', 4, 'rolledBack', 'none', false, 'fail'],
  ['reset-loop', 0, 'none', 'none', false, 'fail'],
  ['unsupported', 1, 'trying', 'none', false, 'fail'],
  ['unsupported', 1, 'none', 'as a last resort', false, 'degrade'],
  ['admin-refused', 1, 'none', 'as a last resort', false, 'retry'],
  ['admin-refused', 3, 'none', 'as a last resort', false, 'degrade'],
  ['admin-timeout', 0, 'none', 'at once', false, 'degrade'],
  ['admin-refused', 1, 'trying', 'as a last resort', false, 'rollBack'],
  ['out-of-memory', 1, 'trying', 'none', true, 'rollBack'],
  ['admin-timeout', 0, 'trying', 'none', false, 'retry'],
  ['admin-timeout', 1, 'trying', 'none', false, 'rollBack'],
  ['admin-timeout', 1, 'trying', 'none', true, 'retry'],
  ['admin-timeout', 2, 'trying', 'none', true, 'rollBack'],
])(
  'after %s, %d failed starts, trial %s, fallback %s, hidden host resets %s: %s',
  (code, failedStarts, trial, when, mayMissHostReset, type) => {
    const error = code && new GvnicError(code, code);
    const facts = { error, failedStarts, retries: 2, trial, mayMissHostReset };
    expect(decideRecovery({ ...facts, fallback: fallbacks[when] })).toEqual(
      type === 'degrade' ? { type, fallback } : { type },
    );
  },
);
