// Cases on the kernel's network run in a namespace of their own, which ends with them.
import { spawnSync } from 'node:child_process';
import { measure } from './run.js';

const works = (command, ...args) => spawnSync(command, args, { stdio: 'ignore' }).status === 0;

export function measureInNamespace(file, subject, tools) {
  if (!works('unshare', '--net', 'true')) return { absent: 'It needs Linux, and root.' };
  const missing = [...tools, 'ip'].find((tool) => !works('sh', '-c', 'command -v "$0"', tool));
  if (missing) return { absent: `It needs ${missing}, which is not installed.` };
  return measure(file, subject, { prefix: ['unshare', '--net'] });
}
