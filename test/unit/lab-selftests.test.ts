import { describe, expect, it } from 'vitest';
import { surprises, unusedPatterns } from '../lab/selftests/judge.js';
import { parseKtap } from '../lab/selftests/ktap.js';

const OUTPUT = `TAP version 13
1..4
ok 1 a.passes
# Exception| KeyError: 'combined-max'
not ok 2 a.fails
ok 3 a.skips # SKIP no such feature
ok 4 a.lacks # XFAIL no such feature`;

const fails = { tests: ['a.fails'], outcome: 'fail', says: /KeyError/ };
const skips = { tests: ['a.skips', '*.lacks'], outcome: 'skip', says: /no such feature/ };
const surprisedBy = (expected: object[]): string[] =>
  surprises(parseKtap(OUTPUT), expected).map((text: string) => text.split(':')[0]);

describe("the lab's verdict on the kernel's selftests", () => {
  it('accepts listed failures and skips', () => {
    expect(surprisedBy([fails, skips])).toEqual([]);
  });

  it('rejects those that are not listed', () => {
    expect(surprisedBy([])).toEqual(['a.fails', 'a.skips', 'a.lacks']);
  });

  it('rejects a listed test that passes', () => {
    expect(surprisedBy([{ ...fails, tests: ['a.fails', 'a.passes'] }, skips])).toEqual([
      'a.passes',
    ]);
  });

  it('rejects a listed test that fails for another reason', () => {
    expect(surprisedBy([{ ...fails, says: /Timeout/ }, skips])).toEqual(['a.fails']);
  });

  it('finds patterns that name no test', () => {
    expect(unusedPatterns(parseKtap(OUTPUT), [{ tests: ['a.*', 'b.*'] }])).toEqual([
      'b.*: listed, but no such test ran',
    ]);
  });

  it('rejects a suite that stops early, or runs nothing', () => {
    expect(() => parseKtap('1..2\nok 1 a.passes')).toThrow('1 results of 2 planned');
    expect(() => parseKtap('1..0')).toThrow('0 results');
  });
});
