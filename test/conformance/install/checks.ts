// What must work wherever the package is installed.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { expect, onTestFinished } from 'vitest';
import { run, spawnOptions, type Place } from './run.js';
import { checkout, manifest, tool } from './scratch.js';

export const GVNIC = 'node_modules/.bin/gvnic';

const SAMPLE_FRAMES = 1071;
const ENTRY_POINTS = Object.keys(manifest.exports)
  .filter((entry) => !entry.endsWith('.json'))
  .map((entry) => `gvnic${entry.slice(1)}`);

export async function checkReplay(place: Place, command = GVNIC): Promise<void> {
  const output = await run(place, command, 'replay', checkout('examples/sample.pcap.gz'), '--json');
  expect(JSON.parse(output)).toMatchObject({
    read: SAMPLE_FRAMES,
    sent: SAMPLE_FRAMES,
    received: SAMPLE_FRAMES,
    detail: { violations: [] },
  });
}

export async function checkPage(place: Place): Promise<void> {
  const ui = spawn(GVNIC, ['ui'], { ...spawnOptions(place), stdio: ['ignore', 'pipe', 'pipe'] });
  onTestFinished(() => void ui.kill('SIGKILL'));
  let notes = '';
  ui.stderr.on('data', (text) => (notes += text));
  const closed = once(ui, 'close');
  const [url] = await Promise.race([once(createInterface(ui.stdout), 'line'), closed]);
  expect(String(url), notes).toMatch(/^http:\/\/127\.0\.0\.1:/);
  const page = await (await fetch(url)).text();
  expect(page).toContain('<title>gvnic</title>');
  expect(page).toContain('{"from":"live"}');
  ui.kill('SIGINT');
  await closed;
}

export async function checkLibrary(place: Place): Promise<void> {
  const trip = { status: 'sent', length: 60, isOurObservable: true };
  expect(JSON.parse(await run(place, 'node', 'library.js'))).toEqual({
    imported: ENTRY_POINTS,
    model: trip,
    worker: trip,
  });
}

const TYPED_USE = `
  import { openNic } from 'gvnic';
  import { createModel } from 'gvnic/model';
  import { map, type Observable } from 'rxjs';
  const nic = await openNic(createModel());
  export const sizes: Observable<number> = nic.packets$.pipe(map(({ data }) => data.length));
  // @ts-expect-error Types that had decayed to any would let this through.
  nic.packets$.subscribe((packet) => packet.noSuchField);`;

export async function checkTypes(place: Place): Promise<void> {
  const imports = ENTRY_POINTS.map((name, n) => `export * as entry${n} from '${name}';`);
  writeFileSync(join(place.cwd, 'typed.ts'), [...imports, TYPED_USE].join('\n'));
  const flags = '--noEmit --strict --skipLibCheck false --target es2022 --lib es2022 --types node';
  for (const modules of [
    '--module nodenext --moduleResolution nodenext',
    '--module esnext --moduleResolution bundler',
  ])
    await run(place, tool('tsc'), 'typed.ts', ...`${flags} ${modules}`.split(' '));
}
