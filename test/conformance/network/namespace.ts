import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

/** Runs a program of this folder in namespaces of its own, and returns the JSON that it prints. */
export async function inNamespace(program: string, ...args: string[]) {
  const path = fileURLToPath(new URL(program, import.meta.url));
  const unshare = '--net --mount --pid --fork --mount-proc --kill-child'.split(' ');
  const { stdout } = await promisify(execFile)(
    'unshare',
    [...unshare, process.execPath, path, ...args],
    {
      timeout: 120_000,
      killSignal: 'SIGKILL',
    },
  );
  return JSON.parse(stdout);
}
