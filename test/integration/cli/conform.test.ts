// `gvnic conform`, with our own driver as the guest: as it is, and with one bug at a time.
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { readTrace } from 'gvnic/trace';
import { afterEach, beforeEach, describe, expect, test } from 'vitest';
import { runCli, startCli } from '../../support/cli.js';

const GUEST = fileURLToPath(new URL('../../support/conform-guest.js', import.meta.url));

let folder: string;
beforeEach(() => void (folder = mkdtempSync(join(tmpdir(), 'conform-'))));
afterEach(() => rmSync(folder, { recursive: true }));

const conform = (...args: string[]) => runCli(['conform', ...args], { cwd: folder });
const guest = (bug = '') => ['--', process.execPath, GUEST, '{socket}', bug];
const script = (code: string, ...args: string[]) => ['--', process.execPath, '-e', code, ...args];

async function judge(cases: string, bug?: string, ...flags: string[]) {
  const { code, stdout } = await conform('--json', '--case', cases, ...flags, ...guest(bug));
  return { code, ...JSON.parse(stdout) };
}

/** A process that has ended may stay in /proc until its parent collects it. */
function isRunning(pid: string): boolean {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

describe.runIf(process.platform === 'linux')('gvnic conform', () => {
  test('our own driver passes, with its address from DHCP, and no file is left', async () => {
    const report = await judge(
      'gqi-qpl/frame-sizes,gqi-rda/link-flap,dqo-rda/silent-reset,dqo-qpl/requested-reset',
      'dhcp',
    );
    expect(report).toMatchObject({ code: 0, passed: true, counts: { pass: 4 }, boots: 4 });
    const evidence = report.cases.map((each) => each.evidence);
    expect(evidence).toMatchObject([
      { mtu: 8896, protocols: ['ping', 'udp'], device: { format: 'gqi-qpl' } },
      { stats: { struck: { 'link-down': 2 } }, device: { format: 'gqi-rda' } },
      { stats: { struck: { 'silent-reset': 2 } }, device: { format: 'dqo-rda' } },
      { stats: { struck: { 'request-reset': 2 } }, device: { format: 'dqo-qpl' } },
    ]);
    expect(readdirSync(folder)).toEqual([]);
  });

  test.each([
    ['damages-long', 'frame-sizes', /differs from it at byte 1200/],
    ['loses-one-size', 'frame-sizes', /udp probe of 4083 bytes, but not one of 4082/],
    ['repeats-one', 'ring-wrap', /answered probe \d+ \(udp, \d+ bytes\) twice/],
    ['stray-write', 'start', /broke the protocol: bad-register-access/],
  ])('a guest with the bug %s fails %s', async (bug, subject, reason) => {
    expect(await judge(`gqi-qpl/${subject}`, bug)).toMatchObject({
      code: 1,
      passed: false,
      cases: [{ verdict: 'fail', reason: expect.stringMatching(reason) }],
    });
  });

  test('a failure says what the device was waiting for, and leaves a trace and a log', async () => {
    const flags = ['--case', 'dqo-rda/requested-reset', '--timeout', '4', '--failures', 'a/b'];
    const { code, stdout, stderr } = await conform(...flags, ...guest('ignores-reset-request'));
    expect({ code, stderr }).toEqual({ code: 1, stderr: 'gvnic: 1 of 1 cases failed.\n' });
    expect(stdout).toMatch(/^fail +dqo-rda\/requested-reset: \d+ of \d+ probes answered/);
    expect(stdout).toContain('the driver did not reset it in 4 s');
    expect(stdout).toContain('The device was waiting for the driver to reset it.');
    const stem = join(folder, 'a/b/dqo-rda.requested-reset');
    expect(readFileSync(`${stem}.log`, 'utf8')).toContain('up in dqo-rda/requested-reset');
    const { records } = await readTrace(`${stem}.trace`);
    expect(records).toContainEqual(expect.objectContaining({ state: 'resetRequested' }));
  });

  test('a missing format is unsupported, which passes only if frames moved in another', async () => {
    expect(await judge('gqi-qpl/checksums,dqo-rda', 'only-gqi-qpl')).toMatchObject({
      code: 0,
      counts: { pass: 1, fail: 0, unsupported: 9 },
      boots: 2,
    });
    expect(await judge('dqo-rda/ring-wrap', 'only-gqi-qpl')).toMatchObject({
      code: 1,
      counts: { pass: 0, fail: 0, unsupported: 2 },
      failure: expect.stringContaining('No frame moved'),
    });
  });

  test.each([
    [[], 2, /Give the command that boots your guest/],
    [['--case', 'gqi', '--', 'true'], 2, /No case is named 'gqi'.*gqi-qpl/],
    [['--timeout', '0', '--', 'true'], 2, /--timeout.*above 0/],
    [['--', 'no such program'], 1, /Cannot run 'no such program': there is no such program/],
    [['--failures', '/dev/null/x', '--', 'true'], 1, /Cannot write .*not a directory/],
    [['--boot-timeout', '200ms', '--', 'sleep', '60'], 1, /before the command connected/],
  ])('%j is refused', async (args, code, message) => {
    const stderr = expect.stringMatching(message);
    expect(await conform(...args)).toMatchObject({ code, stdout: '', stderr });
  });

  test('a command gets its arguments as text, and one that exits at once is quoted', async () => {
    const print = `const { GVNIC_SOCKET: socket, GVNIC_QEMU_DEVICE: device } = process.env;
      const [text, path, json] = process.argv.slice(1);
      console.log(text, path === 'at=' + socket, json === device, JSON.parse(json).socket.path === socket);
      process.exit(7)`;
    const words = ['$(touch x); {other} {case}', 'at={socket}', '{qemu-device}'];
    const { code, stderr } = await conform(...script(print, ...words));
    expect(code).toBe(1);
    expect(stderr).toContain('The command exited with code 7 before it connected');
    expect(stderr).toContain('$(touch x); {other} gqi-qpl/start true true true');
    expect(readdirSync(folder)).toEqual([]);
  });

  test('an interrupt ends the whole process group, even a child that ignores SIGTERM', async () => {
    const pidFile = join(folder, 'pid');
    writeFileSync(
      join(folder, 'boot.sh'),
      `(trap '' TERM; sh -c 'echo $$ >part; mv part pid; exec sleep 600') & wait`,
    );
    const { child, outcome } = startCli(['conform', '--', 'sh', 'boot.sh'], { cwd: folder });
    await expect.poll(() => existsSync(pidFile), { timeout: 30_000 }).toBe(true);
    const pid = readFileSync(pidFile, 'utf8').trim();
    expect(isRunning(pid)).toBe(true);
    child.kill('SIGINT');
    expect(await outcome).toMatchObject({ signal: 'SIGINT' });
    await expect.poll(() => isRunning(pid), { timeout: 30_000 }).toBe(false);
  });
});
