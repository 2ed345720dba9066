// What stops a first run on a VM or in a pod, through the public entry points. Each machine is a
// folder of made-up files, so no test here can touch a real device.
import { closeSync, mkdirSync, mkdtempSync, openSync, readdirSync } from 'node:fs';
import { readFileSync, rmSync, symlinkSync, writeFileSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { Command } from 'commander';
import { openNic } from 'gvnic';
import { bindDevice, checkDevice, listDevices, unbindDevice } from 'gvnic/pci';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { addPciCommands } from '../../../src/cli/commands/pci/command.js';
import { notLinux } from '../../support/server.js';

const fake = vi.hoisted(() => ({ root: '/nonexistent', denied: {}, lockErrno: 0 }));
vi.mock('../../../src/platform/os/pci-sysfs.js', async (original) => {
  const real = await original();
  class LinuxMachine extends real.LinuxMachine {
    constructor() {
      super(fake.root);
    }
  }
  return { ...real, LinuxMachine };
});
// A kernel that gives no hugepage. The lab has one that means it.
vi.mock('../../../src/platform/os/libc.js', async (original) => {
  const real = await original();
  const mlock = () => {
    throw new real.OsError('mlock', fake.lockErrno);
  };
  return { ...real, mlock };
});
vi.mock('node:fs', async (original) => {
  const real = await original();
  const guard =
    (call) =>
    (path, ...rest) => {
      const code = rest[0] !== 'r' && fake.denied[path];
      if (code) throw Object.assign(new Error(code), { code });
      return call(path, ...rest);
    };
  return { ...real, openSync: guard(real.openSync), writeFileSync: guard(real.writeFileSync) };
});
vi.mock('node:child_process', () => ({ spawnSync: () => {} }));
afterEach(() => {
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
});

const [EPERM, ENOMEM] = [1, 12];
const MIB = 2 ** 20;
const ADDRESS = 'ffff:00:0a.0';
const NIC = `sys/bus/pci/devices/${ADDRESS}`;
const HUGE = 'sys/kernel/mm/hugepages/hugepages-2048kB';
const HUGETLBFS = 'none /huge hugetlbfs rw,relatime,pagesize=2M 0 0';
const link = (target) => ({ target });

/** The ids, and a list of capabilities that holds MSI-X with three vectors. */
const config = Buffer.alloc(256);
config.write('e01a420000001000', 'hex');
config[0x34] = 0x40;
config.write('11000200', 0x40, 'hex');

const ready = {
  [`${NIC}/vendor`]: '0x1ae0',
  [`${NIC}/device`]: '0x0042',
  [`${NIC}/config`]: config,
  [`${NIC}/driver_override`]: '(null)',
  [`${NIC}/resource`]: '0xfe000000 0xfe000fff\n0xfe100000 0xfe100fff\n0xfe200000 0xfe200fff',
  [`${NIC}/resource0`]: Buffer.alloc(4096),
  [`${NIC}/resource2`]: Buffer.alloc(4096),
  'huge/.keep': '',
  'proc/mounts': HUGETLBFS,
  'proc/self/status': 'Uid:\t0\t0\t0\t0\nCapEff:\t000001ffffffffff',
  'proc/self/uid_map': '         0          0 4294967295',
  'proc/self/limits': 'Max locked memory  8388608  8388608  bytes',
  [`${HUGE}/nr_hugepages`]: '40',
  [`${HUGE}/free_hugepages`]: '40',
};
const withKernel = {
  [`${NIC}/driver`]: link('gve'),
  [`${NIC}/net/gvtest5/mtu`]: '1460',
  'sys/class/net/gvtest5/device': link(`../${ADDRESS}`),
};

function machine(files = {}) {
  const root = mkdtempSync(join(tmpdir(), 'gvnic-'));
  onTestFinished(() => rmSync(root, { recursive: true }));
  Object.assign(fake, { root, denied: {}, lockErrno: ENOMEM });
  for (const [name, contents] of Object.entries({ ...ready, ...files })) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    if (contents.target) symlinkSync(contents.target, join(root, name));
    else writeFileSync(join(root, name), contents);
  }
}
const at = (name) => join(fake.root, name);

const failureToOpen = (device = ADDRESS) =>
  openNic(device, { retries: 0 }).then(
    () => expect.unreachable('It opened.'),
    (error) => error,
  );
const checks = async () => (await checkDevice(ADDRESS)).checks;
const failedChecks = async () => (await checks()).filter(({ ok }) => !ok);

function expectUntouched() {
  expect(readFileSync(at(`${NIC}/config`))).toEqual(config);
  expect(readFileSync(at(`${NIC}/resource0`))).toEqual(Buffer.alloc(4096));
  expect(readFileSync(at(`${NIC}/driver_override`), 'utf8')).toBe('(null)');
}

async function gvnic(...args) {
  const said = { stdout: '', stderr: '', error: undefined };
  const spies = ['stdout', 'stderr'].map((stream) =>
    vi.spyOn(process[stream], 'write').mockImplementation((text, done) => {
      said[stream] += text;
      done?.();
      return true;
    }),
  );
  const program = new Command();
  addPciCommands(program);
  await program.parseAsync(args, { from: 'user' }).catch((error) => (said.error = error.message));
  for (const spy of spies) spy.mockRestore();
  return said;
}

describe.skipIf(notLinux)('a Confidential VM (needs Linux)', () => {
  const amd = (flags) => ({ 'proc/cpuinfo': `vendor_id\t: AuthenticAMD\nflags\t\t: fpu ${flags}` });
  const log = (line) => ({ 'dev/kmsg': `5,0,0,-;Linux version 6.12\n6,1,9,-;${line}\n` });
  const snp = { 'dev/sev-guest': '' };

  test.each([
    ['AMD SEV-SNP', snp],
    ['AMD SEV-SNP', { 'sys/devices/system/cpu/sev/vmpl': '0' }],
    ['AMD SEV-SNP', { 'sys/devices/platform/sev-guest/uevent': '' }],
    ['AMD SEV-SNP', log('Memory Encryption Features active: AMD SEV SEV-ES SEV-SNP')],
    ['AMD SEV-ES', log('AMD Memory Encryption Features active: SEV SEV-ES')],
    ['AMD SEV', log('Memory Encryption Features active: AMD SEV')],
    ['AMD SEV', log('AMD Secure Encrypted Virtualization (SEV) active')],
    ['Intel TDX', log('Memory Encryption Features active: Intel TDX')],
    ['Intel TDX', { 'proc/cpuinfo': 'flags\t\t: fpu hypervisor tdx_guest avx2' }],
    ['Intel TDX', { 'sys/class/misc/tdx_guest/dev': '10:125' }],
    ['Arm CCA', { 'sys/devices/platform/arm-cca-dev/uevent': '' }],
  ])('%s is named, and the device is left alone (%#)', async (kind, files) => {
    machine(files);
    const cause = expect.stringMatching(`Confidential VM \\(${kind},.*gve driver`);
    expect(await failedChecks()).toMatchObject([{ name: 'confidential', detail: cause }]);
    expect(await failureToOpen()).toMatchObject({ code: 'unsupported', message: cause });
    await expect(bindDevice(ADDRESS)).rejects.toMatchObject({ message: cause });
    expectUntouched();
  });

  test.each([
    ['an SEV host', { ...amd('svm sme sev sev_es sev_snp'), 'dev/sev': '' }],
    ['a nested SEV host', amd('hypervisor svm sev sev_snp')],
    ['a TDX host', { 'proc/cpuinfo': 'flags\t\t: vmx tme tdx_host_platform' }],
    ['a host that encrypts its memory', log('Memory Encryption Features active: AMD SME')],
    ['a flag that the whole log belies', { ...amd('hypervisor sev'), ...log('Booting') }],
    ["a program's line", { 'dev/kmsg': '12,7,9,-;Memory Encryption Features active: AMD SEV\n' }],
  ])('%s is not taken for one', async (_, files) => {
    machine(files);
    expect((await checks()).at(-1).detail).toMatch(/^no sign/);
    expect((await failureToOpen()).code).toBe('out-of-memory');
  });

  test.each([
    [0b011, /^this is a Confidential VM \(AMD SEV-ES,/],
    [0, /^no sign/],
  ])("without the boot's log, an SEV status of %d settles it", async (status, detail) => {
    machine({ ...amd('hypervisor sev'), 'dev/kmsg': '6,900,9,-;later\n', 'dev/cpu/0/msr': '' });
    const fd = openSync(at('dev/cpu/0/msr'), 'w');
    writeSync(fd, Uint8Array.of(status, 0, 0, 0, 0, 0, 0, 0), 0, 8, 0xc0010131);
    closeSync(fd);
    expect((await checks()).at(-1).detail).toMatch(detail);
  });

  test.each([
    ['a CPU flag alone', amd('hypervisor sev'), '', /may be a Confidential VM/],
    ['the override', snp, '1', /Confidential VM.*is set/],
  ])('with %s, opening warns and goes on', async (_, files, override, warning) => {
    machine(files);
    vi.stubEnv('GVNIC_ALLOW_CONFIDENTIAL_VM', override);
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    expect(await failedChecks()).toEqual([]);
    expect((await failureToOpen()).code).toBe('out-of-memory');
    expect(warn.mock.calls).toEqual([[expect.stringMatching(warning), 'GvnicWarning']]);
  });

  test('unbind gives the device back without touching it', async () => {
    machine(snp);
    await expect(unbindDevice(ADDRESS)).rejects.toThrow(/is free, but the kernel's driver/);
    expect(readFileSync(at('sys/bus/pci/drivers_probe'), 'utf8')).toBe(ADDRESS);
    expect(readFileSync(at(`${NIC}/config`))).toEqual(config);
  });

  test('unbind still stops a device that a driver with the override left live', async () => {
    const live = Buffer.from(config).fill(0x06, 4, 5);
    machine({ ...snp, [`huge/gvnic-${ADDRESS}-0`]: '', [`${NIC}/config`]: live });
    await expect(unbindDevice(ADDRESS)).rejects.toThrow(/is free/);
    expect(readFileSync(at(`${NIC}/config`))[4]).toBe(0x02);
    expect(readdirSync(at('huge'))).toEqual(['.keep']);
  });
});

describe.skipIf(notLinux)("a cgroup's limit on hugepages (needs Linux)", () => {
  const CG = 'sys/fs/cgroup';
  const v2 = (cgroup, root = '/') => ({
    'proc/self/cgroup': `0::${cgroup}`,
    'proc/self/mountinfo': `30 24 0:26 ${root} /${CG} rw shared:4 - cgroup2 cgroup2 rw`,
  });
  const v1 = (root) => ({
    'proc/self/cgroup': '5:memory:/other\n4:hugetlb:/docker/a\n0::/other',
    'proc/self/mountinfo': [
      `30 24 0:26 / /${CG}/unified rw - cgroup2 cgroup2 rw`,
      `31 24 0:27 ${root} /${CG}/hugetlb rw - cgroup cgroup rw,hugetlb`,
      `32 24 0:28 / /${CG}/memory rw - cgroup cgroup rw,memory`,
    ].join('\n'),
  });

  test.each([
    ['the cgroup /pod/app', v2('/pod/app'), 'pod/app/hugetlb.2MB.max'],
    ['the cgroup /pod', v2('/pod/app'), 'pod/hugetlb.2MB.max'],
    ['the cgroup /pod', v2('/pod/app'), 'pod/hugetlb.2MB.rsvd.max'],
    ['the cgroup /pod', v2('/pod/app', '/pod'), 'hugetlb.2MB.max'],
    ["this container's cgroup", v2('/'), 'hugetlb.2MB.max'],
    ['the cgroup /docker', v1('/'), 'hugetlb/docker/hugetlb.2MB.limit_in_bytes'],
    ['the cgroup /docker/a', v1('/docker/a'), 'hugetlb/hugetlb.2MB.rsvd.limit_in_bytes'],
  ])('%s is named, with the file that mends it (%#)', async (owner, files, setting) => {
    machine({ ...files, [`${CG}/${setting}`]: '0' });
    const cause = expect.stringMatching(`${owner} limits hugepages to 0 MiB.*hugepages-2Mi`);
    const fix = `echo ${64 * MIB} | sudo tee /${CG}/${setting}`;
    expect(await failedChecks()).toEqual([{ name: 'cgroup', ok: false, detail: cause, fix }]);
    const error = await failureToOpen();
    expect(error).toMatchObject({ code: 'out-of-memory', message: cause });
    expect(error.message).toContain(fix);
    expect(error.message).not.toContain('nr_hugepages');
    expect(readdirSync(at('huge'))).toEqual(['.keep']);
  });

  const full = {
    ...v2('/a\\x2db'),
    [`${CG}/a\\x2db/hugetlb.2MB.max`]: String(100 * MIB),
    [`${CG}/a\\x2db/hugetlb.2MB.current`]: String(100 * MIB),
  };
  test('what others use counts, and the advice raises the limit', async () => {
    machine(full);
    expect((await failureToOpen()).message).toMatch(/to 100 MiB .*with 100 MiB in use/);
    expect(await failedChecks()).toMatchObject([
      { fix: `echo ${164 * MIB} | sudo tee '/${CG}/a\\x2db/hugetlb.2MB.max'` },
    ]);
  });

  test.each([
    ['max', { ...v2('/a'), [`${CG}/a/hugetlb.2MB.max`]: 'max' }],
    ['room for one pair', { ...v2('/a'), [`${CG}/a/hugetlb.2MB.max`]: String(8 * MIB) }],
    [
      "version 1's largest",
      { ...v1('/'), [`${CG}/hugetlb/docker/hugetlb.2MB.limit_in_bytes`]: '9223372036854771712' },
    ],
    ["another cgroup's", { ...v2('/pods', '/pod'), [`${CG}/hugetlb.2MB.max`]: '0' }],
    ['outside the namespace', { ...v2('/../b'), [`${CG}/hugetlb.2MB.max`]: '0' }],
    ['filled by a killed driver', { ...full, [`huge/gvnic-${ADDRESS}-0`]: '' }],
  ])('the doctor passes a limit that is %s', async (_, files) => {
    machine(files);
    expect(await failedChecks()).toEqual([]);
  });

  test('one that is out of sight is suspected, and more pages are not advised', async () => {
    machine(v2('/'));
    const { message } = await failureToOpen();
    expect(message).toMatch(/though 40 of 2 MiB are free.*cgroup that this process cannot see/);
    expect(message).not.toContain('nr_hugepages');
  });

  test('an empty pool is named beside it', async () => {
    machine({ ...full, [`${HUGE}/free_hugepages`]: '0' });
    expect((await failureToOpen()).message).toMatch(/too few hugepages.*\n.*limits hugepages/);
  });
});

describe.skipIf(notLinux)('a gVNIC in mailbox mode (needs Linux)', () => {
  const mailbox = { [`${NIC}/device`]: '0x0043' };
  const CAUSE = /mailbox mode \(1ae0:0043\).*Use Google's out-of-tree gve driver/;

  test.each([
    [ADDRESS, {}],
    ['gvtest5', withKernel],
  ])('%s is never bound or opened', async (name, files) => {
    machine({ ...mailbox, ...files });
    const refusal = { code: 'not-gvnic', message: expect.stringMatching(CAUSE) };
    expect(await failureToOpen(name)).toMatchObject(refusal);
    await expect(bindDevice(name, { force: true })).rejects.toMatchObject(refusal);
    await expect(unbindDevice(name)).rejects.toMatchObject(refusal);
    expectUntouched();
  });

  test.each(['ffff:00:05.0', 'ens5'])('%s, which is not there, leads to it', async (name) => {
    machine(mailbox);
    expect((await failureToOpen(name)).message).toMatch(CAUSE);
  });

  test('a program gets it in the list only by asking', async () => {
    machine(mailbox);
    expect(await listDevices()).toEqual([]);
    expect(await listDevices({ all: true })).toMatchObject([
      { address: ADDRESS, bus: null, unsupported: expect.stringMatching(CAUSE) },
    ]);
    await expect(listDevices({ all: 'yes' })).rejects.toMatchObject({ code: 'invalid-option' });
  });

  test('the commands say what it is', async () => {
    machine(mailbox);
    const cause = expect.stringMatching(CAUSE);
    expect(await gvnic('list')).toEqual({ stdout: cause, stderr: '' });
    expect(await gvnic('list', '--json')).toEqual({ stdout: '[]\n', stderr: cause });
    expect(await gvnic('bind', ADDRESS)).toMatchObject({ error: cause });
    for (const args of [[], [ADDRESS]]) {
      const { stdout, error } = await gvnic('doctor', ...args);
      expect([stdout, error]).toEqual([cause, cause]);
      expect(stdout).not.toContain('gvnic bind');
    }
  });
});

describe.skipIf(notLinux)('other causes (needs Linux)', () => {
  const withoutIpcLock = (limit) => ({
    'proc/self/status': 'Uid:\t0\t0\t0\t0\nCapEff:\t0000000000200000',
    'proc/self/limits': `Max locked memory  ${limit}  ${limit}  bytes`,
  });

  test.each([
    [65536, ENOMEM],
    [0, EPERM],
  ])('a limit of %d on locked memory', async (limit, lockErrno) => {
    machine(withoutIpcLock(limit));
    fake.lockErrno = lockErrno;
    expect((await failureToOpen()).message).toMatch(/^The limit on locked memory.*prlimit/);
  });

  test('a read-only /sys', async () => {
    machine({ 'proc/mounts': `sysfs /sys sysfs ro,nosuid 0 0\n${HUGETLBFS}` });
    fake.denied = { [at(`${NIC}/config`)]: 'EROFS', [at(`${NIC}/driver_override`)]: 'EROFS' };
    const cause = expect.stringMatching(/\/sys is mounted read-only.*privileged/);
    expect(await failedChecks()).toMatchObject([{ name: 'privileges', detail: cause }]);
    expect(await failureToOpen()).toMatchObject({ code: 'permission', message: cause });
    await expect(bindDevice(ADDRESS)).rejects.toMatchObject({ message: cause });
  });

  test('root in a user namespace', async () => {
    machine({ 'proc/self/uid_map': '0 1000 1' });
    fake.denied = { [at(`${NIC}/config`)]: 'EACCES' };
    const cause = /root, but confined.*user namespace/;
    expect((await failedChecks()).at(-1).detail).toMatch(cause);
    expect((await failureToOpen()).message).toMatch(cause);
  });

  test('a container without /dev/vfio', async () => {
    machine({ [`${NIC}/driver`]: link('vfio-pci'), 'dev/null': '' });
    const cause = expect.stringMatching(/is missing.*\/dev\/vfio passed in/);
    expect(await failedChecks()).toMatchObject([{ name: 'privileges', detail: cause }]);
    expect(await failureToOpen()).toMatchObject({ message: cause });
  });

  test('a hugetlbfs that was mounted too small', async () => {
    machine({ 'proc/mounts': 'none /huge hugetlbfs rw,pagesize=2M,size=0 0 0' });
    expect(await failedChecks()).toMatchObject([{ name: 'hugetlbfs' }]);
    expect((await failureToOpen()).message).toMatch(/mounted with a size of 0 MiB/);
  });

  test('lockdown, in a container that has no securityfs', async () => {
    machine({ 'dev/kmsg': '5,0,0,-;Kernel is locked down from EFI Secure Boot\n' });
    expect(await failedChecks()).toMatchObject([{ name: 'lockdown' }]);
  });

  test('a VM that was made with virtio-net', async () => {
    machine({ 'sys/class/net/ens4/device': link('../virtio1') });
    expect((await failureToOpen('ens4')).message).toMatch(/virtio.*nic-type=GVNIC/);
  });
});
