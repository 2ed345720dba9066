import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { build } from 'esbuild';
import { expect, test } from 'vitest';
import { VERSION } from '../../src/util/version.js';

const root = new URL('../..', import.meta.url);
const node = async (...args) =>
  (await promisify(execFile)(process.execPath, args, { cwd: root })).stdout;

const bundle = (options) =>
  build({
    absWorkingDir: fileURLToPath(root),
    bundle: true,
    format: 'esm',
    platform: 'node',
    alias: {
      rxjs: './node_modules/rxjs/dist/esm/index.js',
      xstate: './node_modules/xstate/dist/xstate.esm.js',
    },
    external: ['koffi'],
    write: false,
    logLevel: 'silent',
    ...options,
  });

test('the version that the driver announces is the package version', () => {
  expect(VERSION).toBe(JSON.parse(readFileSync(new URL('package.json', root), 'utf8')).version);
});

test.each([
  ['createModel', false],
  ['createModel', true],
  ['createWorkerModel', false],
])('after close the process exits by itself (%s, poll: %s)', async (create, poll) => {
  const program = `
    import { openNic } from 'gvnic';
    import { ${create} } from 'gvnic/model';
    const model = await ${create}();
    const nic = await openNic(model, { poll: ${poll} });
    nic.packets$.subscribe();
    model.fault({ type: 'miss', ms: 3_600_000 });
    const missed = nic.send(new Uint8Array(60));
    await nic.send(new Uint8Array(60));
    await nic[Symbol.asyncDispose]();
    console.log((await missed).status, nic.state);`;
  expect(await node('--input-type=module', '-e', program)).toBe('unconfirmed closed\n');
});

test('every entry point bundles where its peers are aliased to one file each', async () => {
  const { exports } = JSON.parse(readFileSync(new URL('package.json', root), 'utf8'));
  const { errors } = await bundle({ entryPoints: Object.values(exports), outdir: 'unwritten' });
  expect(errors).toEqual([]);
});

test("in a minified bundle, the kit still leads RxJS's time and hears its errors", async () => {
  const contents = `
    import { scenario } from 'gvnic/testing';
    import { debounceTime } from 'rxjs';
    const app = ({ nic }) =>
      nic.packets$.pipe(debounceTime(20_000)).subscribe(() => { throw new Error('planted'); });
    await scenario({ app }, ({ arrive, frames }) => arrive(frames(1))).catch((error) =>
      console.log(error.code, error.cause.message));`;
  const stdin = { contents, resolveDir: fileURLToPath(root) };
  const { outputFiles } = await bundle({ stdin, minify: true });
  const running = promisify(execFile)(process.execPath, ['--input-type=module']);
  running.child.stdin.end(outputFiles[0].text);
  expect((await running).stdout).toBe('app-failed planted\n');
});

test('npm start shows a reset, and where every packet went', async () => {
  const output = await node('examples/reset-mid-traffic.js');
  const count = (label) => Number(new RegExp(`(\\d+) +${label}`).exec(output)[1]);
  expect(output).toMatch(/running[^]*resetting[^]*configuring[^]*running[^]*closed/);
  expect(count('unconfirmed:')).toBeGreaterThan(0);
  expect(count('read')).toBe(count('sent') + count('unconfirmed:') + count('cancelled'));
  expect(count('received')).toBe(count('left'));
});
