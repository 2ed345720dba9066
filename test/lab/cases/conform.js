// `gvnic conform` on other people's drivers. Each result must be the one in conform-expected.js.
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { inRoot, linuxOf } from '../guest.js';
import { ipxeImage } from '../ipxe-images.js';
import { expected } from './conform-expected.js';

const CLI = ['node', `${inRoot.checkout}/dist/cli/main.js`];
const QEMU = [
  'qemu-system-x86_64',
  ['-accel', 'tcg', '-cpu', 'max', '-m', '256M'],
  ['-object', 'memory-backend-memfd,id=ram,size=256M,share=on'],
  // Without graphics, the BIOS copies its screen to the serial port.
  ['-M', 'q35,memory-backend=ram,graphics=off'],
  ['-nodefaults', '-display', 'none', '-no-reboot', '-serial', 'stdio'],
  ['-device', '{qemu-device}'],
].flat();

/** iPXE answers ping while it sleeps. */
const IPXE_SCRIPT = `#!ipxe
:configure
dhcp net0 || goto configure
:idle
sleep 3600
goto idle
`;

/** Each function makes a guest's files in the work folder, and returns QEMU's flags for them. */
function prepareLinux(root) {
  const { kernel, append } = linuxOf({});
  const initrd = `${inRoot.work}/initramfs`;
  const script = `${inRoot.checkout}/test/lab/guest/conform-initramfs.sh`;
  execFileSync('chroot', [root, 'bash', script, initrd]);
  return ['-kernel', kernel, '-initrd', initrd, '-append', append];
}

function prepareIpxe(root, suite) {
  const [kernel, initrd] = [`${inRoot.work}/ipxe.lkrn`, `${inRoot.work}/script`];
  copyFileSync(ipxeImage(suite), join(root, kernel));
  writeFileSync(join(root, initrd), IPXE_SCRIPT);
  return ['-kernel', kernel, '-initrd', initrd];
}

async function runConform(root, args, log) {
  const env = { ...process.env, TMPDIR: inRoot.work };
  const child = spawn('chroot', [root, ...CLI, 'conform', '--json', ...args], { env });
  const [output, errors] = await Promise.all([text(child.stdout), text(child.stderr)]);
  log(`${output}${errors}`);
  assert.notEqual(output, '', errors);
  return JSON.parse(output);
}

/** Returns a line for each case whose verdict, reason or warnings are not what the list says. */
export function surprisesIn({ cases }, { results, warnings }) {
  return cases.flatMap(({ name, verdict, reason, evidence }) => {
    const entry = results.find((each) => each.cases.test(name));
    const isExpected = entry
      ? verdict === entry.verdict && entry.reason.test(reason)
      : verdict === 'pass';
    const unexplained = (evidence?.warnings ?? []).filter(
      (warning) => !warnings.some((each) => each.name === warning.name && each.cases.test(name)),
    );
    return [
      ...(isExpected ? [] : [`${name}: ${verdict}, not ${entry?.verdict ?? 'pass'}: ${reason}`]),
      ...unexplained.map((warning) => `${name}: ${warning.name}: ${warning.detail}`),
    ];
  });
}

async function conform({ root, step, log }, { driver, ipxe, chosen, flags = [] }) {
  const image = await step('make the guest', () =>
    ipxe ? prepareIpxe(root, ipxe) : prepareLinux(root),
  );
  const choice = chosen ? ['--case', chosen.join()] : [];
  const args = [...choice, ...flags, '--failures', `${inRoot.work}/failures`, '--', ...QEMU];
  const report = await step('conform', () => runConform(root, [...args, ...image], log));
  await step('compare with the expected results', async () => {
    const names = report.cases.map(({ name }) => name);
    const listed = await runConform(root, ['--list', ...choice], () => {});
    const missing = listed.filter(({ name }) => !names.includes(name));
    assert.deepEqual(missing, []);
    assert.deepEqual(surprisesIn(report, expected[driver]), []);
  });
}

const labCase = (name, options) => ({
  name,
  guest: { ipxe: options.ipxe },
  runAlone: (lab) => conform(lab, options),
  ...(options.chosen ? {} : { onlyByName: true, timeoutMs: 60 * 60_000 }),
});

/** iPXE boots in seconds and recovers in less, and each of its failures waits for a timeout. */
const IPXE_TIMEOUTS = ['--boot-timeout', '30', '--timeout', '15'];
/** Linux takes up to 17 s to notice a silent reset, which is too near the default timeout. */
const linux = { driver: 'linux', flags: ['--timeout', '40'] };
const ipxe = (suite) => ({ driver: `ipxe-${suite}`, ipxe: suite, flags: IPXE_TIMEOUTS });

export const conformCases = [
  labCase('conform-some-linux', {
    ...linux,
    chosen: ['gqi-qpl/frame-sizes', 'dqo-rda/requested-reset'],
  }),
  labCase('conform-some-ipxe', {
    ...ipxe('trixie'),
    chosen: ['gqi-qpl/checksums', 'gqi-qpl/requested-reset', 'gqi-qpl/silent-reset', 'dqo-rda'],
  }),
  labCase('conform-all-linux', linux),
  labCase('conform-all-ipxe-trixie', ipxe('trixie')),
  labCase('conform-all-ipxe-testing', ipxe('testing')),
];
