import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The benchmark's folder. earlier.js makes a copy of it, which imports an earlier commit. */
export const BENCH = fileURLToPath(new URL('..', import.meta.url));

/** Runs measure.js, after the words of `prefix`, and returns its result. */
export function measure(file, subject = {}, { prefix = [], bench = BENCH } = {}) {
  const node = [process.execPath, join(bench, 'measure.js'), file, JSON.stringify(subject)];
  const [command, ...args] = [...prefix, ...node];
  return JSON.parse(
    execFileSync(command, args, {
      encoding: 'utf8',
      timeout: 300_000,
      stdio: ['ignore', 'pipe', 'inherit'],
    }),
  );
}
