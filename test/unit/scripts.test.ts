// The scripts that keep a contributor's checks honest.
import { mkdirSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { checkImports } from '../../scripts/check-layers.js';
import { isStale } from '../../scripts/fresh-build.js';
import { scratchDirectory } from '../support/captures.js';

test.each([
  ['hw/control/a.ts', "import { a } from '../../protocol/pci.js';", undefined],
  ['model/a.ts', "import type { A } from '../hw/bus.js';", undefined],
  ['model/a.ts', "import { a } from '../hw/datapath/rings.js';", /imports hw.datapath.rings.ts/],
  ['hw/a.ts', "export { a } from '../model/core.js';", /hw may import only/],
  ['nic/a.ts', "await import('node:fs');", /imports node:/],
  ['cli/a.ts', "import koffi from 'koffi';", /imports koffi/],
  ['new/a.ts', '', /is in no layer/],
])('the layers judge %s: %s', (file, text, problem) => {
  expect(checkImports(file, text)).toEqual(problem ? [expect.stringMatching(problem)] : []);
});

test('a build is stale if it is unfinished, or older than a source file', () => {
  const project = scratchDirectory();
  const write = (path, seconds) => {
    const file = join(project, path);
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, '');
    for (const each of [file, dirname(file)]) utimesSync(each, seconds, seconds);
    return isStale(project);
  };
  mkdirSync(join(project, 'visualizations'));
  write('src/a.ts', 1);
  write('visualizations/a.ts', 1);
  const steps = [
    ['dist/cli/main.js', 2],
    ['dist/visualizations/index.html', 2],
    ['src/a.ts', 3],
  ];
  expect(steps.map(([path, seconds]) => write(path, seconds))).toEqual([true, false, true]);
});
