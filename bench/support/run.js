import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const MEASURE = fileURLToPath(new URL('../measure.js', import.meta.url));

export function measure(file, subject = {}, prefix = []) {
  const [command, ...args] = [...prefix, process.execPath, MEASURE, file, JSON.stringify(subject)];
  return JSON.parse(
    execFileSync(command, args, {
      encoding: 'utf8',
      timeout: 300_000,
      stdio: ['ignore', 'pipe', 'inherit'],
    }),
  );
}

export const millions = (rate) => (rate / 1e6).toFixed(2);
export const verdict = (met) => (met ? 'met' : 'MISSED');
