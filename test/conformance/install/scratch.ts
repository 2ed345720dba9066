// Makes what the tests install, and where, in a scratch folder: a build here would empty dist/.
import {
  chmodSync,
  cpSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { readPage } from '../samples/markdown.js';
import { run, type Place } from './run.js';

export const checkout = (path = '') => fileURLToPath(new URL(`../../../${path}`, import.meta.url));
export const tool = (name: string) => checkout(`node_modules/.bin/${name}`);
export const manifest = JSON.parse(readFileSync(checkout('package.json'), 'utf8'));

const LEFT_OUT = ['.git', 'dist', 'node_modules'];
const INSTALL = ['install', '--no-audit', '--no-fund', '--prefer-offline'];

/** A repository of the files as they are now. The checkout need not be one. */
export async function makeRepository(cwd: string): Promise<void> {
  for (const name of readdirSync(checkout())) {
    if (!LEFT_OUT.includes(name)) cpSync(checkout(name), join(cwd, name), { recursive: true });
  }
  const settings = ['user.name=test', 'user.email=test@example.com', 'commit.gpgsign=false'];
  const git = (...args: string[]) =>
    run({ cwd }, 'git', ...settings.flatMap((setting) => ['-c', setting]), ...args);
  await git('init');
  await git('add', '--all');
  await git('commit', '--quiet', '--message', 'Scratch');
}

/** Builds and packs a repository with this checkout's tools, and gives the tarball's path. */
export async function pack(cwd: string): Promise<string> {
  symlinkSync(checkout('node_modules'), join(cwd, 'node_modules'));
  await run({ cwd }, 'npm', 'pack');
  return join(cwd, `${manifest.name}-${manifest.version}.tgz`);
}

export async function install(place: Place, ...args: string[]): Promise<void> {
  mkdirSync(place.cwd);
  writeFileSync(join(place.cwd, 'package.json'), '{ "type": "module" }');
  await run(place, 'npm', ...INSTALL, ...args);
}

/** Installs into a new folder, beside the programs in app/. */
export async function makeApp(place: Place, ...args: string[]): Promise<void> {
  await install(place, `@types/node@${manifest.devDependencies['@types/node']}`, ...args);
  cpSync(checkout('test/conformance/install/app'), place.cwd, { recursive: true });
}

export const nodeFolder = (nodes: string, version: string) =>
  join(nodes, 'node_modules', `node-${version}`, 'bin');

/**
 * Installs each Node, each npm and pnpm. The packages for Node hold the binaries of the `node`
 * package, and none of the packages needs an install script.
 */
export async function installTools(
  cwd: string,
  { nodes, npms, pnpm }: { nodes: readonly string[]; npms: readonly string[]; pnpm: string },
): Promise<void> {
  const system = `${process.platform}-${process.arch}`;
  const aliases = [
    ...nodes.map((version) => `node-${version}@npm:node-${system}@${version}`),
    ...npms.map((version) => `npm-${version}@npm:npm@${version}`),
    `pnpm@npm:@pnpm/exe.${system}@${pnpm}`,
  ];
  await install({ cwd }, '--no-bin-links', '--ignore-scripts', ...aliases);
  // npm runs `npm` from the PATH to build a git dependency, so each Node gets its npm beside it.
  for (const [index, version] of npms.entries()) {
    const command = join(cwd, 'node_modules', `npm-${version}`, 'bin/npm-cli.js');
    chmodSync(command, 0o755);
    symlinkSync(command, join(nodeFolder(cwd, nodes[index]!), 'npm'));
  }
}

/** Runs a block of commands from the manual in a new app, with the placeholders filled in. */
export async function followManual(
  place: Place,
  section: string,
  placeholders: Record<string, string>,
): Promise<void> {
  const { blocks } = readPage(section.split('#')[0]!);
  let { code } = blocks.findLast((block) => block.section === section)!;
  for (const [text, value] of Object.entries(placeholders)) code = code.replace(text, value);
  mkdirSync(place.cwd);
  writeFileSync(join(place.cwd, 'package.json'), '{ "type": "module" }');
  await run(place, 'bash', '-ec', code);
  cpSync(checkout('test/conformance/install/app'), place.cwd, { recursive: true });
}
