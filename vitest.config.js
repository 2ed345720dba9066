import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { SkipReporter } from './scripts/skip-reporter.js';

const at = (path) => fileURLToPath(new URL(path, import.meta.url));
const { exports } = JSON.parse(readFileSync(at('package.json'), 'utf8'));
/** Tests import the entry points by name, and get their source. */
const alias = Object.entries(exports).map(([entry, file]) => ({
  find: new RegExp(`^gvnic${entry.slice(1)}$`),
  replacement: at(file.replace(/dist(.*)\.js$/, 'src$1.ts')),
}));
const project = (name, include, more) => ({ extends: true, test: { name, include, ...more } });

export default defineConfig({
  resolve: { alias },
  test: {
    reporters: [new SkipReporter(), 'default'],
    globalSetup: 'scripts/fresh-build.js',
    testTimeout: 60_000,
    maxWorkers: availableParallelism(),
    projects: [
      // Loading the source again for each file would take a third of the time.
      project('unit', ['test/unit/**/*.test.ts', 'examples/*/*.test.js'], { isolate: false }),
      // Commands in processes of their own, worker threads on real time, tests that mock modules,
      // and the suites of the larger examples.
      project('integration', ['test/integration/**/*.test.{ts,js}', 'examples/*.test.js']),
      // Checks against outside references, and long runs. CI provides what they need.
      project('conformance', ['test/conformance/**/*.test.ts'], { testTimeout: 300_000 }),
      // Too long for CI. CI runs only a part of the conformance files that are named here.
      project(
        'slow',
        ['test/slow/**/*.test.ts', 'test/conformance/{install,lifecycle,replay,workers}.test.ts'],
        { testTimeout: 600_000, env: { GVNIC_SLOW: '1' } },
      ),
      project('browser', ['test/browser/**/*.test.ts'], {
        expect: { poll: { timeout: 30_000 } },
        testTimeout: 120_000,
      }),
    ],
  },
});
