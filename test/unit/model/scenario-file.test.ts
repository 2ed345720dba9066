import { readFileSync, writeFileSync } from 'node:fs';
import { openNic } from 'gvnic';
import { parseScenario } from 'gvnic/model';
import { describe, expect, test } from 'vitest';
import { runCli } from '../../support/cli.js';
import { frames } from '../../support/frames.js';
import { eventsOf, resetCauses, rig } from '../../support/rig.js';
import { notLinux, socketPath, startServer } from '../../support/server.js';

// Version 1, as users store it. It must open in every later release.
const VERSION_1 = readFileSync('test/fixtures/version-1.scenario.json', 'utf8');

test.each([
  ['UTF-8', Buffer.from(VERSION_1)],
  [
    'a byte-order mark and Windows line ends',
    Buffer.from(`\uFEFF${VERSION_1.replaceAll('\n', '\r\n')}`),
  ],
  ['UTF-16, as PowerShell writes', Buffer.from(`\uFEFF${VERSION_1}`, 'utf16le')],
])('a scenario in %s is read', (_, bytes) => {
  const { version: _version, ...contents } = JSON.parse(VERSION_1);
  expect(parseScenario(bytes)).toEqual(contents);
});

test.each([
  ['50 }\n', '50 },\n', /a\.json, line 7, column 3: this is not valid JSON: did not expect "]"/],
  ['"mtu"', 'mtu', /line 3, column 36: .* "m"/],
  ['  ]\n}\n', '', /line 7, column 1: .* ends too soon/],
  ['"version": 1', '"version": 2', /needs "version": 1, .* has 2/],
  ['"faults"', '"fault"', /no option 'fault'/],
  ['1460', '"big"', /in device: mtu must be a whole number/],
  ['"mtu": 1460', '"extraOptions": [3]', /in device: extraOptions must be a list/],
  ['request-reset', 'reboot', /in faults\[1]: type must be one of/],
  ['"afterPackets": 50', '"afterPackets": 50, "atStep": 3', /in faults\[1]: .* not several/],
])('%j as %j is refused with its place and cause', (from, to, message) => {
  expect(() => parseScenario(Buffer.from(VERSION_1.replace(from, to)), 'a.json')).toThrow(message);
});

test.each([
  [
    'deep nesting',
    `{"version":${'['.repeat(200_000)}${']'.repeat(200_000)}}`,
    /line 1, column 43: .* at most 32 deep/,
  ],
  ['more than 1 MiB', VERSION_1.padEnd(2 ** 20 + 1), /at most 1048576 bytes/],
  ['a long value', VERSION_1.replace('gqi-qpl', '['.repeat(500_000)), /format must be .*\[…\[/],
  ['a long key', VERSION_1.replace('mtu', 'x'.repeat(500_000)), /no option 'x+…x*'?.*mtu/],
])('%s is refused in a few words', (_, text, message) => {
  const parse = () => parseScenario(Buffer.from(text));
  expect(parse).toThrow(message);
  expect(parse).toThrow(/^.{1,900}$/);
});

describe('a fault can wait', () => {
  test('for a number of packets', async () => {
    const { nic, model, clock } = await rig();
    model.fault({ type: 'request-reset', afterPackets: 3 });
    for (const [index, frame] of frames(3).entries()) {
      model.inject(frame);
      await clock.advance();
      expect(nic.stats().resets).toBe(Number(index === 2));
    }
  });

  test('for an admin command', async () => {
    const { nic, model, clock } = await rig();
    model.fault({ type: 'admin-error', onCommand: 'createTxQueue' });
    await clock.until(nic.reset());
    expect(eventsOf(nic, 'admin').filter(({ status }) => status !== 'passed')).toMatchObject([
      { command: 'createTxQueue' },
    ]);
  });

  test('for a step', async () => {
    const { nic, model, clock } = await rig({}, { poll: true, watchdogMs: 10 });
    // Polled and idle, the only steps are the watchdog's reads of the status.
    model.fault({ type: 'link-down', atStep: 3 });
    await clock.advance(50);
    expect(eventsOf(nic, 'link')).toMatchObject([{ up: true }, { up: false, at: 40 }]);
  });
});

test.skipIf(notLinux)('gvnic serve plays a scenario to its client (needs Linux)', async () => {
  const path = socketPath('scenario.json');
  writeFileSync(path, VERSION_1);
  const nic = await openNic((await startServer(['--scenario', path])).device);
  const reset = new Promise((resolve) =>
    nic.events$.subscribe(
      (event) => event.type === 'reset' && event.cause === 'device-requested' && resolve(),
    ),
  );
  await Promise.all([nic.sendAll(frames(100)), reset]);
  await nic.close();
  expect([nic.info.format, nic.info.mtu, resetCauses(nic)]).toEqual([
    'gqi-qpl',
    1460,
    ['start-failed', 'device-requested'],
  ]);

  writeFileSync(path, '{');
  expect(await runCli(['serve', '--socket', `${path}.sock`, '--scenario', path])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('line 1, column 2'),
  });
});
