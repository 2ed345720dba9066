// Debian's builds of iPXE, fetched once for each suite and kept beside the roots.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { labFolder, roots } from './root.js';

const SCRIPT = fileURLToPath(new URL('build/ipxe.sh', import.meta.url));

export const ipxeImage = (suite) => join(labFolder, `ipxe-${suite}`, 'ipxe.lkrn');

export function ensureIpxe(suite) {
  const image = ipxeImage(suite);
  if (existsSync(image)) return;
  console.error(`Fetching iPXE from Debian ${suite} into ${dirname(image)}, once.`);
  const { status, output } = spawnSync('bash', [SCRIPT, dirname(image), roots.x64.folder, suite]);
  if (status !== 0) throw new Error(`iPXE could not be fetched:\n${output.join('')}`);
}
