import { expect, test } from 'vitest';
import { runCli, runJson } from '../../support/cli.js';
import { notLinux, startServer } from '../../support/server.js';

test('info shows what was agreed', async () => {
  expect(await runJson(['info', '--format', 'gqi-rda', '--mtu', '1460'])).toMatchObject({
    mac: '42:01:0a:00:00:02',
    format: 'gqi-rda',
    mtu: 1460,
    linkUp: true,
  });
});

test('selftest tries each format on offer', async () => {
  const { ok, runs } = await runJson(['selftest']);
  expect([ok, runs.map(({ info }) => info.format)]).toEqual([
    true,
    ['dqo-rda', 'dqo-qpl', 'gqi-rda', 'gqi-qpl'],
  ]);
});

test.skipIf(notLinux)(
  'selftest fails on a device that misbehaves, with the evidence (needs Linux)',
  async () => {
    const server = await startServer(['--format', 'dqo-rda']);
    server.control('invalid-tx-completion');
    const { code, stdout } = await runCli(['selftest', '--device', server.device]);
    expect([code, stdout]).toEqual([
      1,
      expect.stringMatching(/FAIL +health .* 1 invalid completions[^]*"command":"createTxQueue"/),
    ]);
  },
);
