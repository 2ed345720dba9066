import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import fc from 'fast-check';
import { readTrace } from 'gvnic/trace';
import { expect, test } from 'vitest';
import { scratchDirectory } from '../../support/captures.js';

const fixture = fileURLToPath(new URL('../../fixtures/version-1.trace', import.meta.url));
const text = readFileSync(fixture, 'utf8');
const [header, ...lines] = text.trimEnd().split('\n');
const all = lines.map((line) => JSON.parse(line));

function read(content) {
  const path = join(scratchDirectory(), 'a.trace');
  writeFileSync(path, content);
  return readTrace(path);
}

test('a trace of version 1, with every kind of record, opens whole', async () => {
  expect(await readTrace(fixture)).toEqual({ records: all, problem: undefined });
  expect(new Set(all.map(({ type }) => type))).toEqual(
    new Set(['info', 'transition', 'admin', 'link', 'reset', 'sample', 'note', 'end']),
  );
});

test('one that is cut anywhere opens up to the cut', async () => {
  const cuts = fc.integer({ min: header.length + 1, max: text.length - lines.at(-1).length - 2 });
  const opensUpTo = async (cut) => {
    const { records, problem } = await read(text.slice(0, cut));
    const whole = text.slice(0, cut + 1).split('\n').length - 2;
    expect(records).toEqual(all.slice(0, whole));
    expect(problem).toMatch(/a\.trace was cut short/);
  };
  await fc.assert(fc.asyncProperty(cuts, opensUpTo), { seed: 1, numRuns: 40 });
});

test.each([
  ['%%%', 'line 5 is not a record'],
  ['[1]', 'line 5 is not a record'],
  ['{"type":"link","up":true}', 'line 5 has no valid "at"'],
  ['{"type":"sample","at":1,"states":[],"queues":[{"rx":null}]}', 'line 5 has no valid "queues"'],
  ['{"type":"link","at":1e999,"up":true}', 'line 5 has no valid "at"'],
  ['{"type":"admin","at":1,"command":"a","fields":[1]}', 'line 5 has no valid "fields"'],
  [
    '{"type":"admin","at":1,"command":"a","fields":{"constructor":""}}',
    'line 5 has no valid "fields"',
  ],
])('the damaged line %s is named, and the rest is kept', async (damage, named) => {
  const { records, problem } = await read([header, ...lines.with(3, damage)].join('\n'));
  expect(problem).toContain(`is damaged: ${named}.`);
  expect(records).toEqual(all.toSpliced(3, 1));
});

test('kinds of record from later releases, a byte-order mark and CRLF do no harm', async () => {
  const later = [header, '{"type":"constructor","at":0}', ...lines].join('\r\n');
  expect(await read(`\ufeff${later}\r\n`)).toEqual({ records: all, problem: undefined });
});

test.each([
  ['an empty file', '', /is not a gvnic trace/],
  ['a binary file', Buffer.alloc(3_000_000, 0xd4), /is not a gvnic trace/],
  ['other JSON', '{"version":1}\n', /is not a gvnic trace/],
  ['a later version', '{"format":"gvnic-trace","version":2}\n', /version 2.*newer gvnic/],
])('%s is refused', async (_, content, message) => {
  await expect(read(content)).rejects.toMatchObject({
    code: 'bad-trace',
    message: expect.stringMatching(message),
  });
});
