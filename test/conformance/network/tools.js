import { execFile, execFileSync } from 'node:child_process';
import { setTimeout } from 'node:timers/promises';
import { promisify } from 'node:util';

if (process.ppid > 1) throw new Error('This changes the network. Run it through namespace.ts.');
// For named network namespaces, and so that nothing is left in the machine's own /run.
execFileSync('mount', ['-t', 'tmpfs', 'tmpfs', '/run']);

/** Without blocking, since the device may be on this thread. */
export async function run(line) {
  const [command, ...args] = line.split(' ');
  return (await promisify(execFile)(command, args)).stdout;
}

export const linkOf = async (name) => JSON.parse(await run(`ip -json -stats link show ${name}`))[0];

/** The kernel tells of some changes only by making them. */
export async function until(what, check) {
  for (let tries = 0; !(await check()); tries++) {
    if (tries === 1000) throw new Error(`Gave up waiting until ${what}.`);
    await setTimeout(10);
  }
}
