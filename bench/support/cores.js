// Every measurement, ours or a peer's, runs on the same two cores.
import { spawnSync } from 'node:child_process';
import { readFileSync, readlinkSync } from 'node:fs';

function allowedCores() {
  if (process.platform !== 'linux') return [];
  const list = /Cpus_allowed_list:\s*(\S+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1];
  return list.split(',').flatMap((range) => {
    const [first, last = first] = range.split('-').map(Number);
    return Array.from({ length: last - first + 1 }, (_, step) => first + step);
  });
}

/** The first and the last, since neighbours may be two threads of one core. */
const allowed = allowedCores();
export const cores = allowed.length < 2 ? undefined : { driver: allowed[0], model: allowed.at(-1) };

/** Pins the calling thread, where Linux's taskset is at hand. Returns whether it did. */
export function pinTo(core) {
  if (core === undefined) return false;
  const thread = readlinkSync('/proc/thread-self').split('/').at(-1);
  return spawnSync('taskset', ['-pc', String(core), thread]).status === 0;
}
