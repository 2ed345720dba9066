import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { runCli, runJson } from '../../support/cli.js';

function appFile(source) {
  const folder = mkdtempSync(join(tmpdir(), 'gvnic app '));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, 'app.mjs'), source);
  return join(folder, 'app.mjs');
}

const QUITS_AT_RESET = `export default ({ nic }) => {
  const packets = nic.packets$.subscribe({ error() {} });
  nic.state$.subscribe((state) => state === 'resetting' && packets.unsubscribe());
};`;

test('a sound app passes', async () => {
  const flags = ['--app', 'examples/tested-forwarder/setup.js', '--seed', '1', '--runs', '3'];
  const { passed, left } = await runJson(['chaos', ...flags]);
  expect([passed, left > 100]).toEqual([3, true]);
});

test('Ctrl-C ends a long run with a summary of the seeds that passed', async () => {
  const pressOnceHeard = `process.on('newListener', (name) =>
    name === 'SIGINT' && setImmediate(() => process.kill(process.pid, name)));`;
  const NODE_OPTIONS = `--import=data:text/javascript,${encodeURIComponent(pressOnceHeard)}`;
  const { signal, stdout } = await runCli(['chaos', '--seed', '1', '--runs', '1m'], {
    env: { ...process.env, NODE_OPTIONS },
  });
  expect([signal, stdout]).toEqual(['SIGINT', expect.stringMatching(/^\d+ clean from seed 1: /)]);
});

test('the command ends, though the app has left a real timer', async () => {
  const app = appFile('export default ({ nic }) => (setInterval(() => {}, 1000), nic.packets$);');
  expect(await runJson(['chaos', '--app', app, '--seed', '1'])).toMatchObject({ passed: 1 });
});

test('an app with a copy of gvnic of its own is sent to that copy', async () => {
  const app = appFile(QUITS_AT_RESET);
  mkdirSync(join(app, '../node_modules/gvnic'), { recursive: true });
  writeFileSync(join(app, '../node_modules/gvnic/package.json'), '{}');
  expect((await runCli(['chaos', '--app', app])).stderr).toMatch(/another copy. Run npx gvnic/);
});

test("an app's bug is shrunk, and its commands replay it and put it on the page", async () => {
  const app = appFile(QUITS_AT_RESET);
  const found = await runCli(['chaos', '--app', app, '--seed', '1', '--runs', '20']);
  expect(found.code).toBe(1);
  expect(found.stdout).toContain('The app is at fault:\n  its pipeline is not alive after reset 1');
  expect(found.stdout).toContain(`nic.packets$ (${app}:2:`);
  expect(found.stdout).toContain('It takes this action:');

  const [, flags] = /Replay it with: gvnic chaos --app '.*' (.*)/.exec(found.stderr);
  expect(found.stderr).toContain(`gvnic ui --app '${app}' ${flags}`);
  expect(await runCli(['chaos', '--app', app, ...flags.split(' ')])).toEqual(found);
  const page = join(app, '../page.html');
  await runCli(['ui', '--app', app, ...flags.split(' '), '--save', page]);
  expect(readFileSync(page, 'utf8')).toContain('its pipeline is not alive');
});

test.each([
  ['export default { app() {}, shuold: {} };', 2, /no option 'shuold'/],
  ['export default (', 1, /Cannot load .*app.mjs: Unexpected end/],
  ['export default () => {}; export const should = { forwards: true };', 2, /no option 'forwards'/],
  [
    `import { isMainThread } from 'node:worker_threads';
     export default ({ nic }) => (isMainThread || process.exit(3), nic.packets$);`,
    1,
    /A thread exited with code 3. To see that here, give --seed 2 --runs 10/,
  ],
])('a broken app file is reported: %#', async (source, code, message) => {
  const flags = ['--app', appFile(source), '--seed', '1', '--runs', '40', '--jobs', '2'];
  expect(await runCli(['chaos', ...flags])).toMatchObject({
    code,
    stderr: expect.stringMatching(message),
  });
});

test('the same seeds give the same totals and digest, in any process and on any number of threads', async () => {
  const run = (jobs) => runJson(['chaos', '--seed', '7', '--runs', '40', '--jobs', jobs]);
  const alone = await run('1');
  expect([alone.passed, await run('2')]).toEqual([40, alone]);
});

test('chaos gives the same digest when the model has no WebAssembly', async () => {
  const args = ['chaos', '--seed', '7', '--runs', '40', '--jobs', '1'];
  const NODE_OPTIONS = '--import=data:text/javascript,delete(globalThis.WebAssembly)';
  expect(await runJson(args, { env: { ...process.env, NODE_OPTIONS } })).toEqual(
    await runJson(args),
  );
});
