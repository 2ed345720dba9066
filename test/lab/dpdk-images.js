// testpmd from a Debian suite other than the root's, fetched once and kept beside the roots.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { labFolder, roots } from './root.js';

const SCRIPT = fileURLToPath(new URL('build/dpdk.sh', import.meta.url));
const IN_GUEST = '/opt';

const folderOf = (suite) => join(labFolder, `dpdk-${suite}`);

export function ensureDpdk(suite) {
  const folder = folderOf(suite);
  if (existsSync(folder)) return;
  console.error(`Fetching DPDK from Debian ${suite} into ${folder}, once.`);
  const { status, output } = spawnSync('bash', [SCRIPT, folder, roots.x64.folder, suite]);
  if (status !== 0) throw new Error(`DPDK could not be fetched:\n${output.join('')}`);
}

/**
 * Shows the suite's testpmd to a case's guest, and returns the command that runs it there. The
 * mount exists only in the case's own namespace.
 */
export function shareTestpmd({ host }, suite) {
  host('mount', '--bind', folderOf(suite), join(roots.x64.folder, IN_GUEST));
  const loader = `${IN_GUEST}/ld.so --library-path ${IN_GUEST}/lib`;
  return `${loader} ${IN_GUEST}/dpdk-testpmd -d ${IN_GUEST}/drivers`;
}
