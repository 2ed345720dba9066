// npm run lab [-- NAME…]: runs the cases whose names contain one of the words, or all of them.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { bundleForGuests } from './bundle.js';
import { cases } from './cases/index.js';
import { ensureDpdk } from './dpdk-images.js';
import { ensureIpxe } from './ipxe-images.js';
import { ensureRoot, labFolder, rootOf, whatIsMissing } from './root.js';

const CASE_TIMEOUT_MS = 15 * 60_000;
/** Each takes a gigabyte, and mostly one core. */
const MAX_GUESTS = 4;
const RUNNER = fileURLToPath(new URL('run-case.js', import.meta.url));

function stop(code, message) {
  console.error(message);
  process.exit(code);
}

function parse() {
  const flag = { type: 'boolean' };
  try {
    return parseArgs({ allowPositionals: true, options: { list: flag, keep: flag, steps: flag } });
  } catch (error) {
    return stop(2, `${error.message}\nUsage: npm run lab -- [--list] [--steps] [--keep] [NAME…]`);
  }
}

async function runCase({ name, timeoutMs = CASE_TIMEOUT_MS }) {
  const folder = mkdtempSync(join(labFolder, 'runs', `${name}-`));
  const isolation = ['--net', '--mount', '--pid', '--fork', '--kill-child', '--mount-proc'];
  const start = performance.now();
  const child = spawn('unshare', [...isolation, process.execPath, RUNNER, name, folder], {
    stdio: ['ignore', 'inherit', 'inherit'],
    timeout: timeoutMs,
    killSignal: 'SIGKILL',
  });
  await once(child, 'exit');
  const path = join(folder, 'result.json');
  const result = existsSync(path)
    ? JSON.parse(readFileSync(path, 'utf8'))
    : { steps: [], error: 'The case crashed or timed out.' };
  return { ...result, folder, seconds: (performance.now() - start) / 1000 };
}

const { values: flags, positionals: words } = parse();
const names = cases.map(({ name }) => name).join('\n');
if (flags.list) {
  console.log(names);
  process.exit(0);
}
const unknown = words.find((word) => !cases.some(({ name }) => name.includes(word)));
if (unknown) stop(2, `No case matches '${unknown}'. The cases are:\n${names}`);
const chosen = cases.filter(({ name, onlyByName }) =>
  words.length === 0 ? !onlyByName : words.some((word) => name.includes(word)),
);
const needed = [...new Set(chosen.map(rootOf))];
const missing = whatIsMissing(needed);
if (missing.length > 0)
  stop(1, `The lab cannot run here. It needs:\n${missing.map((line) => `  ${line}`).join('\n')}`);
for (const root of needed) ensureRoot(root);
for (const { guest } of chosen) if (guest.ipxe) ensureIpxe(guest.ipxe);
for (const { guest } of chosen) if (guest.dpdk) ensureDpdk(guest.dpdk);
await bundleForGuests();
mkdirSync(join(labFolder, 'runs'), { recursive: true });

const row = (name, result, steps, time) =>
  console.log(
    `${name.padEnd(34)}${result.padEnd(8)}${String(steps).padStart(5)}${time.padStart(9)}`,
  );
row('case', 'result', 'steps', 'time');
let failed = 0;
async function report(subject) {
  const { steps, error, folder, seconds } = await runCase(subject);
  row(subject.name, error ? 'FAILED' : 'passed', steps.length, `${seconds.toFixed(0)} s`);
  for (const step of flags.steps ? steps : [])
    console.log(`    ${step.title}: ${step.seconds?.toFixed(1) ?? '?'} s`);
  if (error)
    console.log(`  In the step '${steps.at(-1)?.title}': ${error.replaceAll('\n', '\n  ')}`);
  if (error || flags.keep) console.log(`  The guest's console and commands are in ${folder}`);
  else rmSync(folder, { recursive: true });
  if (error) failed++;
}
const waiting = [...chosen];
const lane = async () => {
  while (waiting.length > 0) await report(waiting.shift());
};
await Promise.all(Array.from({ length: Math.min(availableParallelism(), MAX_GUESTS) }, lane));
console.log(`\n${chosen.length - failed} passed, ${failed} failed`);
process.exitCode = failed > 0 ? 1 : 0;
