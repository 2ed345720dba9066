// The package as its users get it: from a tarball, from git, and as a fresh clone.
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { runsInWhole } from './extent.js';
import { checkLibrary, checkPage, checkReplay, checkTypes, GVNIC } from './install/checks.js';
import { freshClone } from './install/fresh-clone.js';
import { attempt, run, type Place } from './install/run.js';
import {
  checkout,
  followManual,
  install,
  installTools,
  makeApp,
  makeRepository,
  manifest,
  nodeFolder,
  pack,
  tool,
} from './install/scratch.js';
import { lacks } from './needs.js';
import { readManual, readReference } from './samples/markdown.js';

/** The oldest Node that `engines` allows, and each later long-term release. Each gets one npm. */
const NODES = ['20.16.0', '24.21.0', '26.15.1'];
const NPMS = ['10.9.11', '11.21.3', '12.2.3'];
const PNPM = '12.31.0';
const SETUP_MS = 300_000;

let scratch: string;
let tarball: string;
const at = (...path: string[]) => join(scratch, ...path);
const app = (name: string, version?: string): Place => ({
  cwd: at(name),
  node: version && nodeFolder(at('nodes'), version),
});

test('the lockfile names no registry', () => {
  expect(fs.readFileSync(checkout('package-lock.json'), 'utf8')).not.toContain('"resolved"');
});

const cannotRun = process.platform !== 'linux' || lacks('git', 'npm', 'tar');

describe.skipIf(cannotRun)('the package (needs Linux, git, npm and tar)', () => {
  beforeAll(async () => {
    scratch = fs.mkdtempSync(join(tmpdir(), 'gvnic-install-'));
    // The fresh clone's user has to get in.
    fs.chmodSync(scratch, 0o755);
    await makeRepository(at('repository'));
    const tools = installTools(at('nodes'), { nodes: NODES, npms: NPMS, pnpm: PNPM });
    [tarball] = await Promise.all([pack(at('repository')), tools]);
    await Promise.all([
      makeApp(app('tarball'), tarball),
      // This install builds the package, so the build runs on Node 24 too.
      makeApp(app('git', NODES[1]), `git+file://${at('repository')}`),
    ]);
  }, SETUP_MS);

  afterAll(() => fs.rmSync(scratch, { recursive: true, force: true }), SETUP_MS);

  describe.each(['tarball', 'git'])('installed from %s', (source) => {
    describe.each(NODES)('on Node %s', (version) => {
      const place = () => app(source, version);

      test('the command answers', async () => {
        expect(await run(place(), 'node', '--version')).toBe(`v${version}\n`);
        expect(await run(place(), GVNIC, '--version')).toBe(`${manifest.version}\n`);
      });
      test('replay accounts for every frame', () => checkReplay(place()));
      test('chart prints', async () => {
        expect(await run(place(), GVNIC, 'chart')).toMatch(/<svg[^]*resetting[^]*<\/svg>/);
      });
      test('ui serves its page', () => checkPage(place()));
      test('every entry point imports, and both models run', () => checkLibrary(place()));
      test('koffi is installed, and loads', () => run(place(), 'node', 'serve.js'));
    });

    // The compiler is a native program, so the Node version has no part in this.
    test('strict TypeScript compiles', () => checkTypes(app(source)));
  });

  describe("by the manual's commands", () => {
    const placeholders = () => ({
      'path/to/gvnic-0.1.0.tgz': tarball,
      'git+URL': `git+file://${at('repository')}`,
    });

    describe.each(NPMS.map((npm, index) => [npm, NODES[index]]))(
      'npm %s on Node %s',
      (npm, node) => {
        // An install from git builds the package, which is slow. The newest npm is the strictest.
        const fromGit = runsInWhole || npm === NPMS.at(-1) ? ['from-git'] : [];
        test.each(['from-a-tarball', ...fromGit])(
          'installs %s',
          async (section) => {
            const place = app(`${section}-${npm}`, node);
            await followManual(place, `docs/install.md#${section}`, placeholders());
            expect(await run(place, 'npm', '--version')).toBe(`${npm}\n`);
            await Promise.all([checkLibrary(place), run(place, 'node', 'serve.js')]);
          },
          SETUP_MS,
        );
      },
    );

    test('pnpm installs it, and koffi loads', async () => {
      // pnpm does not read the registry from the environment under npm's name for it.
      const registry = (await run({ cwd: scratch }, 'npm', 'config', 'get', 'registry')).trim();
      const pnpm = at('nodes/node_modules/pnpm/pnpm');
      const place = app('pnpm', NODES[1]);
      await followManual(place, 'docs/install.md#with-pnpm', {
        ...placeholders(),
        'pnpm add': `${pnpm} add --registry ${registry} --store-dir ${at('store')}`,
      });
      await Promise.all([checkReplay(place), run(place, 'node', 'serve.js')]);
    });
  });

  describe('the tarball', () => {
    const list = async () =>
      (await run({ cwd: scratch }, 'tar', '-tzf', tarball))
        .trim()
        .split('\n')
        .map((file) => file.replace('package/', ''));

    test('passes publint', () => run({ cwd: scratch }, tool('publint'), '--strict', tarball));

    test('passes attw', () =>
      run({ cwd: scratch }, tool('attw'), tarball, '--profile', 'esm-only'));

    test('holds only the build, its sources, the page, the manual and the examples', async () => {
      const files = await list();
      const sourceOf = (file: string) =>
        file.replace(/^dist\/(.*)\.(js|js\.map|d\.ts)$/, 'src/$1.ts');
      const isCode = (file: string) =>
        /^src\/.*\.ts$/.test(sourceOf(file)) && files.includes(sourceOf(file));
      const isDrawn = (file: string) => /^dist\/visualizations\/\w+\.(html|svg|mmd)$/.test(file);
      const isManual = (file: string) => /^(docs|examples)\//.test(file);
      const others = files.filter((file) => !isCode(file) && !isDrawn(file) && !isManual(file));
      expect(others.sort()).toEqual(['LICENSE', 'README.md', 'package.json']);
    });

    test('has every file that the README and the manual link to', () => {
      const targets = [...readManual(), ...readReference()].flatMap(({ path, links }) =>
        links
          .filter((link) => !/^([a-z]+:|#)/.test(link))
          .map((link) => join(dirname(path), link.split('#')[0]!)),
      );
      expect(targets).toContain('docs/reference/gvnic.md');
      const installed = (file: string) => fs.existsSync(at('tarball/node_modules/gvnic', file));
      expect(targets.filter((file) => !installed(file))).toEqual([]);
    });

    test('has every source that its maps name, and no other', async () => {
      const files = await list();
      const sourcesOf = (map: string): string[] =>
        JSON.parse(fs.readFileSync(at('tarball/node_modules/gvnic', map), 'utf8')).sources.map(
          (source: string) => join(dirname(map), source),
        );
      const named = files.filter((file) => file.endsWith('.map')).flatMap(sourcesOf);
      expect(named).toContain('src/entries/gvnic.ts');
      expect(new Set(named)).toEqual(new Set(files.filter((file) => file.startsWith('src/'))));
    });

    test('installs globally', async () => {
      await install(app('global'), '--global', '--prefix', at('global'), tarball);
      await checkReplay(app('global'), 'bin/gvnic');
    });
  });

  test('an application with the oldest rxjs and xstate allowed has one copy of each', async () => {
    const place = app('own-peers');
    const oldest = ['rxjs', 'xstate'].map(
      (name) => `${name}@${manifest.peerDependencies[name].replace('^', '')}`,
    );
    await makeApp(place, '--save-exact', tarball, ...oldest);
    const copies: { pkgid: string }[] = JSON.parse(
      await run(place, 'npm', 'query', '#rxjs, #xstate'),
    );
    expect(copies.map(({ pkgid }) => pkgid).sort()).toEqual(oldest);
    await Promise.all([checkLibrary(place), checkTypes(place)]);
  });

  describe('without koffi', () => {
    async function checkAllButLinux(place: Place): Promise<void> {
      await Promise.all([checkLibrary(place), checkReplay(place), checkTypes(place)]);
      const { status, stderr } = await attempt(place, GVNIC, 'list');
      expect(status).toBe(1);
      expect(stderr).toMatch(/^gvnic: .* needs koffi, which did not load/);
      expect(stderr).not.toMatch(/^\s+at /m);
    }

    test('not installed: only Linux features fail, and say why', async () => {
      await makeApp(app('no-koffi'), '--omit=optional', tarball);
      expect(fs.existsSync(at('no-koffi/node_modules/koffi'))).toBe(false);
      await checkAllButLinux(app('no-koffi'));
    });

    test('installed with no binary: only Linux features fail, and say why', async () => {
      await run({ cwd: scratch }, 'cp', '-al', 'tarball', 'no-binary');
      fs.rmSync(at('no-binary/node_modules/@koromix'), { recursive: true });
      await checkAllButLinux(app('no-binary'));
    });
  });

  test('--help loads no package but commander', async () => {
    // Coverage lists every script that ran, whether imported or required.
    const env = { NODE_V8_COVERAGE: at('coverage') };
    expect(await run({ ...app('tarball'), env }, GVNIC, '--help')).toContain('Usage: gvnic');
    const packages = fs
      .readdirSync(at('coverage'))
      .flatMap((file) => JSON.parse(fs.readFileSync(at('coverage', file), 'utf8')).result)
      .flatMap(({ url }) => /.*node_modules\/([^/]+)/.exec(url)?.[1] ?? []);
    expect(new Set(packages)).toEqual(new Set(['gvnic', 'commander']));
  });

  describe('a fresh clone, as a user who is not root', () => {
    let clone: Place;
    beforeAll(async () => {
      clone = await freshClone(at('repository'), at('home'));
      fs.writeFileSync(
        join(clone.cwd, 'test/unit/planted.test.ts'),
        `import { test } from 'vitest';
       test('runs', () => {});
       test.skip('flies (needs wings)', () => {});`,
      );
    }, SETUP_MS);

    test('npm start installs, builds and runs', async () => {
      expect(await run(clone, 'npm', 'start')).toMatch(/running[^]*resetting[^]*closed/);
    });

    test('npm test names a skip, which fails it only under GVNIC_NO_SKIPS=1', async () => {
      const named = 'Skipped:\n  test/unit/planted.test.ts > flies (needs wings)\n';
      expect(await run(clone, 'npm', 'test', '--', 'planted')).toContain(named);

      const strict = { ...clone, env: { ...clone.env, GVNIC_NO_SKIPS: '1' } };
      const again = ['test', '--ignore-scripts', '--', 'planted'];
      expect(await attempt(strict, 'npm', ...again)).toMatchObject({
        status: 1,
        stdout: expect.stringContaining(named),
      });
      await run(strict, 'npm', ...again, '-t', 'runs');
    });
  });
});
