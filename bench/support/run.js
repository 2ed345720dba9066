import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const MEASURE = fileURLToPath(new URL('../measure.js', import.meta.url));

export function measure(file, subject = {}) {
  const args = [MEASURE, file, JSON.stringify(subject)];
  return JSON.parse(
    execFileSync(process.execPath, args, {
      encoding: 'utf8',
      timeout: 300_000,
      stdio: ['ignore', 'pipe', 'inherit'],
    }),
  );
}

export const millions = (rate) => (rate / 1e6).toFixed(2);
export const verdict = (met) => (met ? 'met' : 'MISSED');
