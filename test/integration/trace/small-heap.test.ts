import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';

test('readTrace refuses a trace that would fill a small heap, and does not run out of memory', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'gvnic-heap-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const path = join(folder, 'long.trace');
  const note = `${JSON.stringify({ type: 'note', at: 0, text: 'x'.repeat(200) })}\n`;
  writeFileSync(path, `{"format":"gvnic-trace","version":1}\n${note.repeat(400_000)}`);
  const source = `import { readTrace } from 'gvnic/trace';
    await readTrace(process.argv[1]).catch(({ code }) => console.log(code));`;
  const flags = ['--max-old-space-size=64', '--input-type=module', '--eval', source, path];
  expect((await promisify(execFile)(process.execPath, flags)).stdout).toBe('bad-trace\n');
});
