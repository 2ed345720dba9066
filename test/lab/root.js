// Finds the lab's Debian roots, and builds one when it is missing or its recipe has changed.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const pathOf = (name) => fileURLToPath(new URL(name, import.meta.url));
const { koffi } = JSON.parse(readFileSync(pathOf('../../package.json'))).optionalDependencies;

export const labFolder =
  process.env.GVNIC_LAB_DIR ??
  join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'gvnic-lab');

/** The first script builds the root. Its folder is named for all the scripts, and the arguments. */
function describeRoot(name, scripts, args, cost) {
  const paths = scripts.map((script) => pathOf(`build/${script}`));
  const hash = [...paths.map((path) => readFileSync(path)), ...args]
    .reduce((sum, part) => sum.update(part), createHash('sha256'))
    .digest('hex');
  const folder = join(labFolder, `${name}-${hash.slice(0, 12)}`);
  return { name, folder, command: [paths[0], folder, ...args], cost };
}

const X64_RECIPE = [
  'root.sh',
  'inside.sh',
  'selftests.sh',
  'slow-clock.c',
  'xdp.sh',
  'xdp/by-port.bpf.c',
  'xdp/turn-round.h',
  'xdp/xsk-echo.c',
];

/** By the architecture of their guests. */
export const roots = {
  x64: describeRoot('root', X64_RECIPE, [], 'four minutes and 2.5 GB'),
  arm64: describeRoot('arm64', ['arm64.sh'], [koffi], 'a minute and 700 MB'),
};

export const rootOf = ({ guest }) => roots[guest.arch ?? 'x64'];

const stampOf = ({ folder }) => join(folder, 'lab/ready');
const isBuilt = (root) => existsSync(stampOf(root));
const succeeds = (command, ...args) => spawnSync(command, args, { stdio: 'ignore' }).status === 0;

/** What this machine lacks for the roots given, each with its remedy. */
export function whatIsMissing(needed) {
  if (process.platform !== 'linux' || process.arch !== 'x64') return ['Linux on x86-64.'];
  if (process.getuid() !== 0) return ['Root, for chroot and namespaces. Run: sudo npm run lab'];
  const tools = [
    ['ip', 'iproute2'],
    ['ping', 'iputils-ping'],
    ['dnsmasq', 'dnsmasq-base'],
    ['unshare', 'util-linux'],
    ...(needed.every(isBuilt) ? [] : [['mmdebstrap', 'mmdebstrap debian-archive-keyring']]),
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

export function ensureRoot(root) {
  if (isBuilt(root)) return;
  const { name, folder, command, cost } = root;
  const log = join(labFolder, `build-${name}.log`);
  console.error(`Building the lab in ${folder}. This takes about ${cost}, once.`);
  mkdirSync(labFolder, { recursive: true });
  rmSync(folder, { recursive: true, force: true });
  const output = openSync(log, 'w');
  if (spawnSync('bash', command, { stdio: ['ignore', output, output] }).status !== 0) {
    const tail = readFileSync(log, 'utf8').split('\n').slice(-20).join('\n');
    throw new Error(`The lab did not build. The end of ${log}:\n${tail}`);
  }
  writeFileSync(stampOf(root), '');
}
