import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { VERSION } from '../../src/util/version.js';

const root = new URL('../..', import.meta.url);
const node = async (...args) =>
  (await promisify(execFile)(process.execPath, args, { cwd: root })).stdout;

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

test('npm start shows a reset, and where every packet went', async () => {
  const output = await node('examples/reset-mid-traffic.js');
  const count = (label) => Number(new RegExp(`(\\d+) +${label}`).exec(output)[1]);
  expect(output).toMatch(/running[^]*resetting[^]*configuring[^]*running[^]*closed/);
  expect(count('unconfirmed:')).toBeGreaterThan(0);
  expect(count('read')).toBe(count('sent') + count('unconfirmed:') + count('cancelled'));
  expect(count('received')).toBe(count('left'));
});
