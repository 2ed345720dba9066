import { appendFileSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { readTrace } from 'gvnic/trace';
import { expect, test } from 'vitest';
import { cliPath, runCli } from '../../support/cli.js';
import { runNode } from '../../support/script.js';
import { traceOf, writeLongTrace } from '../../support/traces.js';

/** What a saved page holds. */
async function traceIn(page) {
  const [, source] = /id="source">(.*?)<\/script>/.exec(readFileSync(page, 'utf8'))!;
  const path = traceOf();
  writeFileSync(path, JSON.parse(source!).trace);
  return { ...(await readTrace(path)), size: statSync(path).size };
}

test('a trace that is larger than the heap opens, with every transition and exact totals', async () => {
  const path = traceOf();
  const transitions = writeLongTrace(path, { samples: 30_000, resetEvery: 1000, queues: 16 });
  appendFileSync(path, 'damage\n');
  const lines = 2 + 30_000 + 1;
  const flags = ['ui', path, '--save', `${path}.html`];
  const { status, stderr } = runNode(['--max-old-space-size=150', cliPath, ...flags]);
  expect([status, statSync(path).size > 250 * 2 ** 20]).toEqual([0, true]);

  const { records, problem, size } = await traceIn(`${path}.html`);
  const ofType = (wanted) => records.filter(({ type }) => type === wanted);
  expect([ofType('transition').length, ofType('reset').length]).toEqual([transitions, 30]);
  expect([size < 33 * 2 ** 20, ofType('sample').at(-1).received]).toEqual([true, 30_000]);
  // The samples on both sides of each reset.
  expect(ofType('sample').map(({ received }) => received)).toEqual(
    expect.arrayContaining([6999, 7000]),
  );
  expect(ofType('note')).toMatchObject([
    { thinned: true, text: expect.stringMatching(/1 in 16 samples/) },
  ]);
  // A damaged line keeps its number.
  const number = Number(/line (\d+) is not a record/.exec(stderr)[1]);
  expect([number > lines, problem.includes(`line ${number} `)]).toEqual([true, true]);
});

test('a large file that is no trace is refused', async () => {
  const path = traceOf();
  writeFileSync(path, Buffer.alloc(40 * 2 ** 20, 'no trace\n'));
  expect((await runCli(['ui', path])).stderr).toMatch(/is not a gvnic trace/);
});
