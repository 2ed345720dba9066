// Builds an earlier commit in the cache, so that the benchmark can measure against it.
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { cacheFolder } from './cache.js';
import { BENCH } from './run.js';

const git = (...args) =>
  execFileSync('git', args, { cwd: join(BENCH, '..'), encoding: 'utf8', stdio: 'pipe' }).trim();

function resolveCommit(name) {
  try {
    return git('rev-parse', '--verify', '--end-of-options', `${name}^{commit}`);
  } catch {
    throw new Error(`This repository has no commit '${name}'.`);
  }
}

function makeTemporaryFolder(prefix) {
  const folder = mkdtempSync(prefix);
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** The folder appears whole or not at all. */
function build(commit, folder) {
  console.error(`Building ${commit} in ${folder}, once.`);
  mkdirSync(cacheFolder, { recursive: true });
  const work = makeTemporaryFolder(`${folder}.`);
  const run = (command, ...args) =>
    execFileSync(command, args, { cwd: work, stdio: ['ignore', 2, 2] });
  git('archive', `--output=${join(work, 'commit.tar')}`, commit);
  run('tar', '-xf', 'commit.tar');
  run('npm', 'ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund');
  run('npm', 'run', '--silent', 'build');
  if (!existsSync(folder)) renameSync(work, folder);
}

/**
 * Returns the commit's short `name`, and `bench`: a copy of today's benchmark inside that commit.
 * Node resolves `gvnic` to the package around a file, so the copy does today's work on the old code.
 */
export function prepareEarlier(name) {
  const commit = resolveCommit(name);
  const folder = join(cacheFolder, `commit-${commit}`);
  if (!existsSync(folder)) build(commit, folder);
  const bench = makeTemporaryFolder(join(folder, 'bench-'));
  cpSync(BENCH, bench, { recursive: true });
  return { name: git('rev-parse', '--short', commit), bench };
}
