import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { run, type Place } from './run.js';

const NOBODY = 65534;

/** Clones a repository into a new home, whose owner is not root and has an empty npm cache. */
export async function freshClone(repository: string, home: string): Promise<Place> {
  mkdirSync(home);
  await run({ cwd: home }, 'git', 'clone', '--no-hardlinks', repository, 'clone');
  const env = {
    HOME: home,
    npm_config_cache: join(home, '.npm'),
    npm_config_registry: (await run({ cwd: home }, 'npm', 'config', 'get', 'registry')).trim(),
  };
  const cwd = join(home, 'clone');
  if (process.getuid!() !== 0) return { cwd, env };
  await run({ cwd }, 'chown', '-R', `${NOBODY}:${NOBODY}`, home);
  const npm_config_userconfig = join(home, '.npmrc');
  return { cwd, env: { ...env, npm_config_userconfig }, uid: NOBODY, gid: NOBODY };
}
