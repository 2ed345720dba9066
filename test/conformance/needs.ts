// What this machine can do. A test that needs more is skipped, and its title says what it needs.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

/** Whether any of these programs is missing from the PATH. */
export function lacks(...programs: string[]): boolean {
  const folders = (process.env['PATH'] ?? '').split(delimiter);
  return programs.some((name) => !folders.some((folder) => existsSync(join(folder, name))));
}

/** Root is not always enough: a container may forbid namespaces, or have no TAP driver. */
export const noTap: boolean =
  !existsSync('/dev/net/tun') ||
  spawnSync('unshare', ['--net', '--mount', '--pid', '--fork', '--mount-proc', 'true']).status !==
    0;
