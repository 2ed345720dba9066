// Runs a program of its own, for what a test cannot do to itself: die, or run out of room.
import { spawnSync, type SpawnSyncReturns } from 'node:child_process';

export const noShell: boolean = process.platform === 'win32';

/** Runs Node so that no file can grow past `fileBytes`, a multiple of 512, as on a full disk. */
export function runNode(args: readonly string[], fileBytes?: number): SpawnSyncReturns<string> {
  const limit = `ulimit -f ${fileBytes === undefined ? 'unlimited' : fileBytes / 512}`;
  return spawnSync('sh', ['-c', `${limit}; exec "$0" "$@"`, process.execPath, ...args], {
    encoding: 'utf8',
    timeout: 60_000,
  });
}

/** `source` is a module that may import gvnic. */
export function runScript(source: string, fileBytes?: number): SpawnSyncReturns<string> {
  return runNode(['--input-type=module', '-e', source], fileBytes);
}
