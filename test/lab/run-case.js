// Runs one case. The lab starts this in new network, mount and process namespaces, so its traffic
// goes nowhere else, and all that it starts ends with it.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { appendFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { cases } from './cases/index.js';
import { serveDevice } from './device.js';
import { bootGuest, inRoot, START_CPUS } from './guest.js';
import { rootOf } from './root.js';

/**
 * Linux's clock worker looks for a reset before it reads, and a reset does not wait for it. A read
 * that has begun then finds the admin queue released, and times out.
 */
function isClockReadCutByReset(lines, at) {
  const last = lines.slice(0, at).findLast((line) => /Performing reset|link is up/.test(line));
  return (
    lines[at].includes('AQ commands timed out') &&
    lines[at + 1]?.includes('gve_ptp_do_aux_work read err') &&
    last?.includes('Performing reset')
  );
}

const KERNEL_TROUBLE =
  /WARNING:|BUG:|Oops|Call Trace|NETDEV WATCHDOG|DMAR: .*fault|segfault|(gve|gvnic) .*([Ff]ailed|[Ee]rror|[Tt]imeout|timed out|[Ii]nvalid)/;

const [name, workFolder] = process.argv.slice(2);
const subject = cases.find((candidate) => candidate.name === name);
const root = rootOf(subject).folder;
const log = (text) => appendFileSync(join(workFolder, 'commands.log'), `${text}\n`);
const host = (...command) => execFileSync(command[0], command.slice(1), { encoding: 'utf8' });
const steps = [];

async function step(title, act) {
  const start = performance.now();
  const entry = { title };
  steps.push(entry);
  log(`\n# ${title}`);
  const result = await act();
  entry.seconds = (performance.now() - start) / 1000;
  return result;
}

async function run() {
  host('mount', '--rbind', '/dev', join(root, 'dev'));
  host('mount', '-t', 'proc', 'proc', join(root, 'proc'));
  host(
    'mount',
    '--bind',
    fileURLToPath(new URL('../..', import.meta.url)),
    join(root, inRoot.checkout),
  );
  host('mount', '--bind', workFolder, join(root, inRoot.work));
  host('ip', 'link', 'set', 'lo', 'up');
  // Such a case serves the device and boots its guests by itself.
  if (subject.runAlone) return subject.runAlone({ root, step, log });

  const device = await step('serve', () => serveDevice(root, subject, log));
  const options = { ...subject.guest, nic: device.nic };
  const guest = subject.boot
    ? await subject.boot({ root, options, device, host, step, log })
    : await step('boot', () => bootGuest(root, options, log));
  await guest.run(START_CPUS);
  // Warnings from the boot itself are about the emulated board, before Linux has a driver for the NIC.
  await guest.run('dmesg -C');
  const lab = { device, guest, host, step, askedResets: 0 };
  try {
    await subject.run(lab);
  } catch (error) {
    await guest.attempt('dmesg').catch(() => {});
    throw error;
  }

  await step('clean logs', async () => {
    const lines = (await guest.run('dmesg')).split('\n');
    assert.deepEqual(
      lines.filter(
        (line, at) =>
          KERNEL_TROUBLE.test(line) &&
          !isClockReadCutByReset(lines, at) &&
          !subject.expectsInLog?.test(line),
      ),
      [],
    );
    assert.equal(
      lines.filter((line) => line.includes('Performing reset')).length,
      lab.askedResets,
      'resets in the kernel log',
    );
    await guest.stop();
    const { violations, warnings, badMessages, dmaBytes } = await device.stop();
    const unexpected = warnings.filter(({ name }) => !subject.expectsWarnings?.includes(name));
    assert.deepEqual(
      { violations, unexpected, badMessages, dmaBytes, qemu: guest.troubles },
      { violations: [], unexpected: [], badMessages: [], dmaBytes: 0, qemu: [] },
    );
  });
}

const error = await run().catch((thrown) => thrown.stack);
writeFileSync(join(workFolder, 'result.json'), JSON.stringify({ steps, error }));
process.exit(0);
