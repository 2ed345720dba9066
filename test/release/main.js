// npm run test:release [-- [--all] [COMMIT…]]. Runs each release's own tests, examples and manual
// against the current build, to show that programs written for that release keep working.
import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { judge, lostFromSurface } from './judge.js';
import { releases } from './releases.js';

const root = fileURLToPath(new URL('../..', import.meta.url));
const { values: flags, positionals: chosen } = parseArgs({
  allowPositionals: true,
  options: { all: { type: 'boolean' } },
});
const readJson = (...path) => JSON.parse(readFileSync(join(...path), 'utf8'));

/** The release's tree, in which `gvnic` and `dist/` are the current build. */
function checkOut({ commit, moved }, folder) {
  const archive = spawnSync('git', ['archive', commit], { cwd: root, maxBuffer: 2 ** 28 });
  if (archive.status !== 0) {
    throw new Error(`Commit ${commit} is not in this clone. Run: git fetch --unshallow`);
  }
  execFileSync('tar', ['-x', '-C', folder], { input: archive.stdout });
  for (const name of ['dist', 'package.json']) {
    cpSync(join(root, name), join(folder, name), { recursive: true });
  }
  for (const [then, now] of Object.entries(moved))
    cpSync(join(root, 'dist', now), join(folder, 'dist', then));
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'));
}

function runTests({ quick, leftOut }, folder) {
  const { exports } = readJson(root, 'package.json');
  const alias = Object.entries(exports)
    .map(([entry, file]) => ({ find: `gvnic${entry.slice(1)}`, replacement: join(folder, file) }))
    // An alias also matches as a prefix, so `gvnic` itself goes last.
    .toSorted((a, b) => b.find.length - a.find.length);
  const test = {
    include: ['{test,conformance,browser}/**/*.test.ts', 'examples/**/*.test.js'],
    exclude: Object.keys(leftOut),
    expect: { poll: { timeout: 30_000 } },
    testTimeout: flags.all ? 300_000 : 60_000,
    maxWorkers: '100%',
    reporters: ['json'],
    outputFile: 'report.json',
  };
  const config = JSON.stringify({ resolve: { alias }, test });
  // As an installed package is: loaded by Node, and not transformed. That takes a RegExp.
  const external = String.raw`config.test.server = { deps: { external: [/\/dist\//] } };`;
  const source = `const config = ${config};\n${external}\nexport default config;`;
  writeFileSync(join(folder, 'vitest.config.js'), source);
  const vitest = [join(root, 'node_modules/vitest/vitest.mjs'), 'run', ...(flags.all ? [] : quick)];
  spawnSync(process.execPath, vitest, { cwd: folder, stdio: ['ignore', 'ignore', 'inherit'] });
  return readJson(folder, 'report.json').testResults.map((result) => ({
    ...result,
    name: relative(folder, result.name),
  }));
}

const commits = releases.map(({ commit }) => commit);
const unknown = chosen.find((commit) => !commits.includes(commit));
if (unknown !== undefined) {
  console.error(`${unknown} is not a release. The releases are ${commits.join(' and ')}.`);
  process.exit(2);
}

for (const release of releases) {
  if (chosen.length > 0 && !chosen.includes(release.commit)) continue;
  const folder = mkdtempSync(join(tmpdir(), 'gvnic-release-'));
  try {
    checkOut(release, folder);
    const surfaces = [folder, root].map((tree) => readJson(tree, 'test/fixtures/surface.json'));
    const allowSkips = process.env.GVNIC_NO_SKIPS !== '1';
    const { passed, excepted, problems } = judge(runTests(release, folder), release, allowSkips);
    problems.push(...lostFromSurface(...surfaces).map((name) => `${name} is no longer promised.`));

    console.log(`Release ${release.commit} against this build`);
    for (const [file, why] of Object.entries(release.leftOut))
      console.log(`  not run: ${file}. ${why}`);
    for (const { file, title, why } of excepted)
      console.log(`  exception: ${file} > ${title}. ${why}`);
    for (const problem of problems) console.log(`\nFAILED ${problem}`);
    console.log(`${passed} passed, ${problems.length} failed`);
    if (problems.length > 0) process.exitCode = 1;
  } finally {
    rmSync(folder, { recursive: true });
  }
}
