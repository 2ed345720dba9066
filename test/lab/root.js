// Finds the lab's Debian root, and builds it when it is missing or its recipe has changed.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const recipe = ['root.sh', 'inside.sh'].map((name) =>
  fileURLToPath(new URL(`build/${name}`, import.meta.url)),
);
const hash = recipe
  .reduce((sum, path) => sum.update(readFileSync(path)), createHash('sha256'))
  .digest('hex');

export const labFolder =
  process.env.GVNIC_LAB_DIR ??
  join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'gvnic-lab');
export const root = join(labFolder, `root-${hash.slice(0, 12)}`);
const stamp = join(root, 'lab/ready');

const succeeds = (command, ...args) => spawnSync(command, args, { stdio: 'ignore' }).status === 0;

/** What this machine lacks, each with its remedy. */
export function whatIsMissing() {
  if (process.platform !== 'linux' || process.arch !== 'x64') return ['Linux on x86-64.'];
  if (process.getuid() !== 0) return ['Root, for chroot and namespaces. Run: sudo npm run lab'];
  const tools = [
    ['ip', 'iproute2'],
    ['ping', 'iputils-ping'],
    ['dnsmasq', 'dnsmasq-base'],
    ['unshare', 'util-linux'],
    ...(existsSync(stamp) ? [] : [['mmdebstrap', 'mmdebstrap debian-archive-keyring']]),
  ];
  const missing = tools
    .filter(([tool]) => !succeeds('sh', '-c', `command -v ${tool}`))
    .map(([tool, packages]) => `${tool}. Run: apt-get install ${packages}`);
  if (!existsSync('/dev/net/tun')) missing.push('/dev/net/tun. Run: modprobe tun');
  if (missing.length === 0 && !succeeds('unshare', '--net', '--mount', 'true')) {
    missing.push('The right to make namespaces. In a container, run it privileged.');
  }
  return missing;
}

export function ensureRoot() {
  if (existsSync(stamp)) return;
  const log = join(labFolder, 'build.log');
  console.error(`Building the lab in ${root}. This takes about three minutes and 2 GB, once.`);
  mkdirSync(labFolder, { recursive: true });
  rmSync(root, { recursive: true, force: true });
  const output = openSync(log, 'w');
  if (spawnSync('bash', [recipe[0], root], { stdio: ['ignore', output, output] }).status !== 0) {
    const tail = readFileSync(log, 'utf8').split('\n').slice(-20).join('\n');
    throw new Error(`The lab did not build. The end of ${log}:\n${tail}`);
  }
  writeFileSync(stamp, '');
}
