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
  const { ok, runs, survey } = await runJson(['selftest', '--no-survey']);
  expect([ok, survey, runs.map(({ info }) => info.format)]).toEqual([
    true,
    undefined,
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
      expect.stringMatching(
        /FAIL +health .* 1 invalid completions[^]*"command":"createTxQueue"[^]*no +pfn-reads-zero/,
      ),
    ]);
  },
);

test.skipIf(notLinux)(
  "selftest finds a served device's quirks, and breaks none of its rules (needs Linux)",
  async () => {
    const quirks = ['pfn-reads-zero', 'reset-clears-msix', 'gqi-starts-masked'];
    const server = await startServer(['--quirks', quirks.join()]);
    const { ok, survey } = await runJson(['selftest', '--device', server.device]);
    const found = survey.findings.filter(({ answer }) => answer === 'yes').map(({ name }) => name);
    expect([ok, found.slice(0, 3), survey.evidence.running.adminPfn]).toEqual([true, quirks, 0]);
    expect(await server.stop()).toMatchObject({ code: 0, violations: [] });
  },
);
