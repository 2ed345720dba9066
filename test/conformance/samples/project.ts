// The manual's samples as the files of an application that has the built package installed.
import { execFile } from 'node:child_process';
import { copyFileSync, mkdirSync, mkdtempSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { promisify } from 'node:util';
import { root, type Block } from './markdown.js';
import { preambles } from './sections.js';

const TIMEOUT_MS = 20_000;

export const fileOf = ({ section, line }: Block) =>
  `${basename(section.split('#')[0]!)}.${line}.js`;

/** Padded, so that errors give the page's own line numbers. */
function programOf({ section, line, code }: Block): string {
  const names = preambles[section];
  const padded = '\n'.repeat(line) + code;
  if (names === undefined) return padded;
  return `import { finish, ${names} } from './context.js';${padded}await finish();\n`;
}

export function createProject(samples: Block[]): string {
  const folder = mkdtempSync(join(tmpdir(), 'gvnic-samples-'));
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(root, join(folder, 'node_modules/gvnic'));
  for (const name of ['rxjs', 'xstate', 'prom-client', '@types']) {
    symlinkSync(join(root, 'node_modules', name), join(folder, 'node_modules', name));
  }
  copyFileSync(join(root, 'test/conformance/samples/context.js'), join(folder, 'context.js'));
  copyFileSync(join(root, 'examples/sample.pcap.gz'), join(folder, 'trace.pcap.gz'));
  mkdirSync(join(folder, 'examples'));
  copyFileSync(join(root, 'examples/sample.pcap.gz'), join(folder, 'examples/sample.pcap.gz'));

  const compilerOptions = {
    strict: true,
    exactOptionalPropertyTypes: true,
    // XState's own declarations fail under that option. The install test checks ours without this.
    skipLibCheck: true,
    checkJs: true,
    noEmit: true,
    target: 'es2022',
    lib: ['es2022'],
    module: 'nodenext',
    types: ['node'],
  };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ type: 'module' }));
  for (const sample of samples) {
    writeFileSync(join(folder, fileOf(sample)), programOf(sample));
    // A module that another sample loads has its name in a first comment.
    const name = /^\/\/ ([\w-]+\.js)\n/.exec(sample.code)?.[1];
    if (name) writeFileSync(join(folder, name), sample.code);
  }
  return folder;
}

/** Resolves with what went wrong, if anything did. */
function problemOf(cwd: string, [command, ...args]: string[]): Promise<string | undefined> {
  return new Promise((resolve) => {
    const options = { cwd, timeout: TIMEOUT_MS, killSignal: 'SIGKILL' as const };
    execFile(command!, args, options, (error, stdout) => {
      if (error?.killed) resolve(`It did not exit in ${TIMEOUT_MS} ms.`);
      else resolve(error ? error.message + stdout.slice(-4000) : undefined);
    });
  });
}

export const typeCheck = (folder: string) =>
  problemOf(folder, [join(root, 'node_modules/.bin/tsc')]);

export const run = (folder: string, sample: Block) =>
  problemOf(folder, [process.execPath, fileOf(sample)]);

/** Starts a server, and returns what `commands` then print. Its namespaces end with the commands. */
export async function runServer(folder: string, args: string, commands: string): Promise<string> {
  const script = `mount -t tmpfs none /run
    sudo() { "$@"; }
    coproc { ${process.execPath} ${args}; }
    read -r ready <&"\${COPROC[0]}"
    ${commands}`;
  const namespaces = ['--net', '--mount', '--pid', '--fork', '--kill-child'];
  const options = { cwd: folder, timeout: TIMEOUT_MS, killSignal: 'SIGKILL' as const };
  const { stdout } = await promisify(execFile)(
    'unshare',
    [...namespaces, 'bash', '-ec', script],
    options,
  );
  return stdout;
}
