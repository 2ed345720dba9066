import { readdirSync, readFileSync, truncateSync } from 'node:fs';
import { dirname } from 'node:path';
import { readTrace } from 'gvnic/trace';
import { describe, expect, test } from 'vitest';
import { cliPath, runCli } from '../../support/cli.js';
import { noShell, runNode, runScript } from '../../support/script.js';
import { END, note, traceOf } from '../../support/traces.js';

test.each([
  ['longer than 1048576 characters', note('x'.repeat(3e6))],
  ['nested more than 64 deep', note('', `,"more":${'['.repeat(1e5)}${']'.repeat(1e5)}`)],
])('a line that is %s is left out, and named', async (why, line) => {
  const brackets = `\\"${'['.repeat(100)}`;
  const { records, problem } = await readTrace(traceOf(line + note(brackets) + END));
  expect(records).toMatchObject([{ text: brackets.slice(1) }, { type: 'end' }]);
  expect(problem).toContain(`line 2 is ${why}`);
});

test('a trace of more than 2 GiB is refused before it is read whole', async () => {
  const path = traceOf();
  truncateSync(path, 2 ** 31 + 1);
  await expect(readTrace(path)).rejects.toMatchObject({ code: 'bad-trace' });
  expect(await runCli(['ui', path, '--whole'])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^gvnic: \S+ is larger than 2 GiB.*head -c.*\n$/),
  });
});

test('--save embeds a trace exactly, wherever its pieces end', async () => {
  const path = traceOf(note('é€😀</script>'.repeat(40_000)) + END);
  await runCli(['ui', path, '--save', `${path}.html`]);
  const [, source] = /id="source">(.*?)<\/script>/.exec(readFileSync(`${path}.html`, 'utf8'))!;
  expect(JSON.parse(source!).trace).toBe(readFileSync(path, 'utf8'));
});

describe.skipIf(noShell)('in a process of its own (needs POSIX)', () => {
  test('--save on a full disk leaves the earlier page', async () => {
    const path = traceOf(END);
    const page = `${path}.html`;
    await runCli(['ui', '--save', page]);
    const before = readFileSync(page, 'utf8');
    expect(runNode([cliPath, 'ui', path, '--save', page], 10_240).stderr).toMatch(/Cannot write/);
    expect(readFileSync(page, 'utf8')).toBe(before);
    expect(readdirSync(dirname(path))).toHaveLength(2);
  });

  const recording = (path: string, then: string) => `
    import { recordTrace } from 'gvnic/trace';
    const notes = Array.from({ length: 1000 }, (_, at) => ({ type: 'note', at, text: '' }));
    const recording = recordTrace(notes, ${JSON.stringify(path)});
    ${then}`;
  const CLOSE = 'await recording.close().catch((error) => console.log(error.code));';

  test('a recording that fills the disk opens up to the cut', async () => {
    const path = traceOf();
    expect(runScript(recording(path, CLOSE), 10_240).stdout).toBe('io\n');
    const { records, problem } = await readTrace(path);
    expect(records.length).toBeGreaterThan(250);
    expect(problem).toMatch(/^\S+ was cut short/);
  });

  test('one with no room for its header says so', async () => {
    const path = traceOf();
    expect(runScript(recording(path, CLOSE), 0).stdout).toBe('io\n');
    await expect(readTrace(path)).rejects.toThrow(/it is empty/);
  });

  test('one that is killed at once is still a trace', async () => {
    const path = traceOf();
    const { signal } = runScript(recording(path, `process.kill(process.pid, 'SIGKILL');`));
    expect([signal, (await readTrace(path)).problem]).toEqual([
      'SIGKILL',
      expect.stringMatching(/cut short/),
    ]);
  });
});
