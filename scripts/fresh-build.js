// vitest's global setup. Tests import the source, but worker threads and commands run from dist/, so
// dist/ is built again whenever the source is newer.
import { spawnSync } from 'node:child_process';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

/** A folder's own time changes when a file in it is deleted. */
function newestIn(folder) {
  const names = readdirSync(folder, { recursive: true });
  return Math.max(modified(folder), ...names.map((name) => modified(join(folder, name))));
}

export function isStale(project = root) {
  // The page is written last, so a build that failed has none.
  const outputs = ['dist/cli/main.js', 'dist/visualizations/index.html'];
  const builtAt = Math.min(...outputs.map((path) => modified(join(project, path))));
  return ['src', 'visualizations'].some((folder) => newestIn(join(project, folder)) > builtAt);
}

function buildIfStale() {
  if (!isStale()) return;
  console.error('The source is newer than dist/. Building…');
  const build = join(root, 'scripts/build.js');
  if (spawnSync(process.execPath, [build], { stdio: 'inherit' }).status !== 0)
    throw new Error('The build has failed, and the tests would run old code from dist/.');
}

export function setup(project) {
  buildIfStale();
  project.onTestsRerun(buildIfStale);
}
