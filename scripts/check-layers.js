// Checks each import in src against one table. `npm run lint` runs it.
import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { fileURLToPath } from 'node:url';

const driver = 'protocol packet hw streams machines nic';

/**
 * What each folder may import, besides itself and `util`. A file follows its longest matching row.
 * `node:` stands for Node's own modules. A folder without it must load in a browser.
 */
export const layers = {
  util: '',
  protocol: '',
  packet: '',
  'packet/filter/compile.ts': 'packet platform/os/pcap-compile.ts',
  hw: 'protocol packet',
  platform: 'protocol packet/vnet.ts hw node: koffi',
  streams: 'packet hw',
  'streams/node': 'hw streams nic node:',
  machines: 'hw streams',
  nic: `${driver} platform`,
  capture: 'packet streams node:',
  host: 'packet hw/datapath streams nic platform node:',
  workers: 'hw streams machines nic host platform/os platform/channel.ts node:',
  model: 'protocol packet hw/bus.ts platform node:',
  'model/wires': 'packet capture platform model node:',
  metrics: 'nic',
  wired: 'hw/bus.ts streams nic model',
  'devtools/trace': 'protocol machines nic model node:',
  'devtools/testing': `${driver} model host workers/module.ts devtools/trace`,
  'devtools/ui': `${driver} model devtools/trace node:`,
  'devtools/replay': `${driver} capture model wired devtools/trace node:`,
  'devtools/selftest': `${driver} host model wired platform node:`,
  'devtools/conform': 'protocol packet model devtools/trace platform/os/exit-hooks.ts node:',
  entries: `${driver} capture host workers metrics model wired platform devtools`,
  cli: 'entries packet capture workers model wired devtools node:',
  'cli/commands/capture': 'entries packet capture model devtools platform/os cli node:',
};

const isIn = (path, folder) => path === folder || path.startsWith(`${folder}/`);

/** Returns what is wrong with the imports of one file, whose path is given from src. */
export function checkImports(file, text) {
  const row = Object.keys(layers)
    .filter((folder) => isIn(file, folder))
    .sort((a, b) => b.length - a.length)[0];
  if (row === undefined) return [`src/${file} is in no layer. Add its folder to the table.`];
  const allowed = [row, 'util', ...layers[row].split(' ')];
  const specifiers = text.matchAll(/(?:\bfrom |\bimport\(?\s*)'(\.[^']*|node:|koffi)/g);
  return [...specifiers]
    .map(([, specifier]) =>
      specifier.startsWith('.')
        ? posix.join(posix.dirname(file), specifier).replace(/\.js$/, '.ts')
        : specifier,
    )
    .filter((target) => !allowed.some((folder) => isIn(target, folder)))
    .map(
      (target) => `src/${file} imports ${target}, and ${row} may import only: ${allowed.join(' ')}`,
    );
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const src = fileURLToPath(new URL('../src', import.meta.url));
  const problems = readdirSync(src, { recursive: true })
    .filter((file) => file.endsWith('.ts'))
    .flatMap((file) =>
      checkImports(file.replaceAll('\\', '/'), readFileSync(join(src, file), 'utf8')),
    );
  for (const problem of problems) console.error(problem);
  if (problems.length > 0) console.error('The table is in scripts/check-layers.js.');
  process.exitCode = problems.length > 0 ? 1 : 0;
}
