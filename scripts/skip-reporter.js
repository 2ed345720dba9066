// A vitest reporter that names the skipped tests. With GVNIC_NO_SKIPS=1, a skip fails the run,
// unless the test needs the public captures and GVNIC_REFERENCE gives none.
import { relative } from 'node:path';

export class SkipReporter {
  #vitest;

  onInit(vitest) {
    this.#vitest = vitest;
  }

  onTestRunEnd(modules) {
    const { logger, config } = this.#vitest;
    const skipped = modules
      .flatMap((module) => [...module.children.allTests('skipped')])
      .filter((test) => wasAskedFor(test, config.testNamePattern));
    if (skipped.length === 0) return;

    logger.log('\nSkipped:');
    for (const test of skipped) {
      const { note } = test.result();
      const file = relative(config.root, test.module.moduleId);
      logger.log(`  ${file} > ${test.fullName}${note ? ` (${note})` : ''}`);
    }
    const lacksCaptures = ({ fullName }) =>
      !process.env.GVNIC_REFERENCE && fullName.includes('needs GVNIC_REFERENCE');
    if (process.env.GVNIC_NO_SKIPS === '1' && !skipped.every(lacksCaptures)) {
      logger.error('GVNIC_NO_SKIPS=1 is set, so a skipped test fails the run.');
      process.exitCode = 1;
    }
  }
}

/** vitest also calls a test skipped when -t leaves it out. It matches titles joined by spaces. */
function wasAskedFor(test, pattern) {
  const title = ({ parent, name }) => (parent.type === 'suite' ? `${title(parent)} ${name}` : name);
  return pattern === undefined || pattern.test(title(test));
}
