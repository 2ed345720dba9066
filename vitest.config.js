import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { SkipReporter } from './scripts/skip-reporter.js';

const source = (path) => fileURLToPath(new URL(`src/${path}`, import.meta.url));
const project = (name, include, more) => ({ extends: true, test: { name, include, ...more } });

export default defineConfig({
  resolve: {
    alias: [
      { find: /^gvnic$/, replacement: source('index.ts') },
      { find: /^gvnic\/(.*)$/, replacement: source('$1/index.ts') },
    ],
  },
  test: {
    reporters: [new SkipReporter(), 'default'],
    testTimeout: 60_000,
    maxWorkers: availableParallelism(),
    projects: [
      project('unit', ['test/**/*.test.ts']),
      // Checks against outside references, and long runs. CI provides what they need.
      project('conformance', ['conformance/**/*.test.ts'], { testTimeout: 300_000 }),
      project('browser', ['browser/**/*.test.ts'], {
        expect: { poll: { timeout: 30_000 } },
        testTimeout: 120_000,
      }),
    ],
  },
});
