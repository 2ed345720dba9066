// `gvnic capture` and `gvnic forward`, on models that this process serves and feeds.
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { serveModel } from 'gvnic/model';
import { firstValueFrom, take, toArray } from 'rxjs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { pcapPackets, readAll, scratchDirectory } from '../../support/captures.js';
import { runCli, startCli } from '../../support/cli.js';
import { frames, ipFrame, numbered, numberOf, range } from '../../support/frames.js';
import { numbersIn, record } from '../../support/rig.js';
import { notLinux, socketPath } from '../../support/server.js';

async function served(options = {}) {
  const socket = socketPath();
  const model = await serveModel(socket, { wire: 'none', ...options });
  onTestFinished(() => model.close());
  const inject = (list) => list.forEach((frame) => model.inject(frame));
  return { model, inject, device: `vfio-user:${socket}` };
}

/** Starts a command, and waits until it says that it is listening. */
async function listening(...args) {
  const run = startCli(args);
  await once(run.child.stderr, 'data');
  return run;
}

describe.skipIf(notLinux)('capture (needs Linux)', () => {
  test('--count ends a whole file', async () => {
    const { device, inject } = await served();
    const path = join(scratchDirectory(), 'out.pcapng.gz');
    const { outcome } = await listening('capture', path, '--device', device, '--count=5', '--json');
    inject(frames(20));
    expect(JSON.parse((await outcome).stdout)).toMatchObject({ captured: 5, dropped: 0 });
    expect((await readAll(path)).frames.map(({ data }) => numberOf(data))).toEqual(range(5));
  });

  test('lines hold no text from the packet', async () => {
    const { device, inject } = await served();
    const { outcome } = await listening('capture', '--device', device, '--count', '1');
    inject([ipFrame({ payload: Buffer.from('\x1b[2J\n') })]);
    expect(await outcome).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(
        /^[\d:]{8}\.\d{6} 10.0.0.1:1000 > 10.0.0.2:2000 UDP, 5 bytes\n$/,
      ),
    });
  });

  test('a pipe gets the header before any packet, and only the capture', async () => {
    const { device, inject } = await served();
    const { child, outcome } = startCli(['capture', '-', '--device', device, '--count', '3']);
    await once(child.stdout, 'data');
    inject(frames(3));
    const { stdoutBytes, stderr } = await outcome;
    expect(Array.from(pcapPackets(stdoutBytes), numberOf)).toEqual(range(3));
    expect(stderr).toMatch(/Captured 3 packets/);
  });

  test('Ctrl-C and --seconds each leave a whole file', async () => {
    const cwd = scratchDirectory();
    const timed = runCli(['capture', 'timed', '--seconds', '0.01'], { cwd });
    const { child, outcome } = await listening('capture', join(cwd, 'stopped'));
    child.kill('SIGINT');
    expect(await outcome).toMatchObject({
      signal: 'SIGINT',
      stdout: expect.stringMatching(/Captured 0/),
    });
    expect(await timed).toMatchObject({ code: 0, stderr: expect.stringMatching(/Nothing will/) });
    expect(readdirSync(cwd).sort()).toEqual(['stopped', 'timed']);
    expect((await readAll(join(cwd, 'stopped'))).reader.truncated).toBe(false);
  });
});

describe.skipIf(notLinux)('forward (needs Linux)', () => {
  test('back out of the same device', async () => {
    const { device, inject, model } = await served();
    const sent = record(model.sent$);
    const { outcome } = await listening('forward', '--device', device, '--count', '10');
    inject(frames(30));
    expect((await outcome).stdout).toMatch(/received +10\n +skipped +0\n +sent +10\n/);
    expect(numbersIn(sent)).toEqual(range(10));
  });

  test('both ways, skipping what the other MTU cannot take, until Ctrl-C', async () => {
    const [left, right] = await Promise.all([served(), served({ mtu: 1460 })]);
    const sentBy = ({ model }, count) => firstValueFrom(model.sent$.pipe(take(count), toArray()));
    const sent = Promise.all([sentBy(left, 2), sentBy(right, 3)]);
    const route = ['--device', left.device, '--to', right.device];
    const { child, outcome } = await listening('forward', ...route, '--both-ways', '--json');
    left.inject([numbered(9, 3000), ...frames(3)]);
    right.inject(frames(2, 64, 100));
    expect((await sent).map((list) => list.map(numberOf))).toEqual([range(2, 100), range(3)]);
    child.kill('SIGINT');
    expect(JSON.parse((await outcome).stdout)).toMatchObject({ received: 6, skipped: 1, sent: 5 });
  });
});

test.each([
  ['capture --json', /Name a file/],
  ['capture --seconds 0', /above 0/],
  ['forward --both-ways', /Add --to/],
  ['replay - --rate 1 --speed 2', /cannot be used with/],
  ['info --device vfio-user:none.sock --wire none', /Only the model has a wire/],
])('"gvnic %s" is wrong usage', async (line, message) => {
  const outcome = await runCli(line.split(' '), { cwd: scratchDirectory() });
  expect(outcome).toMatchObject({ code: 2, stdout: '', stderr: expect.stringMatching(message) });
});
