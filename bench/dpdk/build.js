// Fetches DPDK when asked to, and compiles the C files here against it when they have changed.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync } from 'node:fs';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { cacheFolder } from '../support/cache.js';

const pathOf = (name) => fileURLToPath(new URL(name, import.meta.url));
const folder = join(cacheFolder, 'dpdk');
const libraries = join(folder, 'lib');

const SOURCES = ['traffic.c', 'shim.c'].map(pathOf);
const FLAGS = ['-O3', '-march=native', '-Wall', '-Wextra', '-include', 'rte_config.h'];
/** The drivers register themselves as they load, and the shim's functions must be exported. */
const LINK_FLAGS = ['-rdynamic', '-Wl,--no-as-needed,--allow-shlib-undefined'];

export function fetchDpdk() {
  if (existsSync(folder)) return;
  console.error(`Fetching DPDK from Debian testing into ${folder}.`);
  mkdirSync(cacheFolder, { recursive: true });
  const { status } = spawnSync('bash', [pathOf('fetch.sh'), folder], { stdio: ['ignore', 2, 2] });
  if (status !== 0) throw new Error('DPDK could not be fetched.');
}

/** Returns DPDK's `version` and the `command` that runs traffic.c, or why DPDK is `absent`. */
export function buildDpdk() {
  if (process.platform !== 'linux' || process.arch !== 'x64')
    return { absent: 'DPDK needs Linux on x86-64.' };
  if (!existsSync(folder))
    return { absent: 'DPDK is not here. On Debian, get it with: npm run bench -- --fetch-dpdk' };
  const hash = createHash('sha256').update(cpus()[0].model);
  for (const file of [...SOURCES, pathOf('shim.h'), pathOf('build.js')])
    hash.update(readFileSync(file));
  const program = join(folder, `traffic-${hash.digest('hex').slice(0, 12)}`);
  if (!existsSync(program)) {
    const dpdk = readdirSync(libraries)
      .filter((name) => name.startsWith('librte_'))
      .map((name) => join(libraries, name));
    const unfinished = `${program}.${process.pid}`;
    const args = [...FLAGS, '-isystem', join(folder, 'include'), '-o', unfinished, ...SOURCES];
    const { error, status } = spawnSync('cc', [...args, ...LINK_FLAGS, ...dpdk], {
      stdio: ['ignore', 2, 2],
    });
    if (error) return { absent: 'DPDK needs a C compiler. Run: apt-get install gcc libc6-dev' };
    if (status !== 0) return { absent: 'The program for DPDK did not compile.' };
    renameSync(unfinished, program);
  }
  return {
    version: readFileSync(join(folder, 'version'), 'utf8').trim(),
    command: [join(folder, 'ld.so'), '--library-path', libraries, program],
  };
}
