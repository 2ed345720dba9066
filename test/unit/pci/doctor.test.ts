// On made-up machines: no test here may touch a real device. The lab has the real kernel.
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { openNic } from 'gvnic';
import { createModel } from 'gvnic/model';
import { listDevices } from 'gvnic/pci';
import { describe, expect, onTestFinished, test } from 'vitest';
import { findGvnic } from '../../../src/platform/buses/kernel/find.js';
import { LinuxMachine } from '../../../src/platform/os/pci-sysfs.js';
import { checkSetup } from '../../../src/platform/pci/doctor.js';
import { describeDevice } from '../../../src/platform/pci/list.js';
import { notLinux } from '../../support/server.js';

const NIC = 'sys/bus/pci/devices/0000:00:0a.0';
const OTHER = 'sys/bus/pci/devices/0000:00:03.0';
const HUGE = 'sys/kernel/mm/hugepages/hugepages-2048kB';
const link = (target) => ({ target });
const ready = {
  [`${NIC}/vendor`]: '0x1ae0',
  [`${NIC}/device`]: '0x0042',
  [`${OTHER}/vendor`]: '0x1af4',
  [`${OTHER}/device`]: '0x1004',
  'proc/mounts': 'none /dev/huge\\040pages hugetlbfs rw,relatime,pagesize=2M 0 0',
  'proc/self/status': 'CapEff:\t000001ffffffffff',
  'proc/self/limits': 'Max locked memory  8388608  8388608  bytes',
  [`${HUGE}/nr_hugepages`]: '40',
  [`${HUGE}/free_hugepages`]: '40',
};
const withKernel = {
  [`${NIC}/driver`]: link('gve'),
  [`${NIC}/net/gvtest5/mtu`]: '1460',
  'sys/class/net/gvtest5/device': link('../0000:00:0a.0'),
  'sys/class/net/gvtest6/mtu': '1500',
};
const withIommu = {
  [`${NIC}/iommu_group`]: link('../../../../kernel/7'),
  'sys/kernel/7/type': 'DMA',
};
const unprivileged = { 'proc/self/status': 'CapEff:\t0000000000000000' };

function machine(files) {
  const root = mkdtempSync(join(tmpdir(), 'gvnic-'));
  onTestFinished(() => rmSync(root, { recursive: true }));
  for (const [name, contents] of Object.entries({ ...ready, ...files })) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    if (contents.target) symlinkSync(contents.target, join(root, name));
    else writeFileSync(join(root, name), contents);
  }
  return new LinuxMachine(root);
}

describe.skipIf(notLinux)('PCI devices (needs Linux)', () => {
  test('through sysfs, a BAR that does not start a page is reached where it lies', async () => {
    const { openSysfs } = await import('../../../src/platform/buses/kernel/sysfs.js');
    const { UndoStack } = await import('../../../src/platform/buses/kernel/parts.js');
    const files = {
      [`${NIC}/config`]: '',
      [`${NIC}/resource`]: '0xfe000800 0xfe000bff 0x0\n0x0 0x0 0x0\n0xfe010000 0xfe010fff 0x0',
      [`${NIC}/resource0`]: `${'.'.repeat(0x800)}bar0`.padEnd(0x1000),
      [`${NIC}/resource2`]: 'bar2'.padEnd(0x1000),
      'proc/mounts': '',
    };
    const undo = new UndoStack();
    onTestFinished(() => undo.unwind());
    const { bars } = openSysfs(findGvnic(machine(files), '00:0a.0'), undo);
    expect([bars[0].size, bars[0].read(0, 4)]).toEqual([0x400, 0x30726162]);
    expect([bars[2].size, bars[2].read(0, 4)]).toEqual([0x1000, 0x32726162]);
  });

  test.each(['0000:00:0a.0', '00:0a.0', '00:0A.0', 'gvtest5'])('%s names the NIC', (name) => {
    expect(findGvnic(machine(withKernel), name).address).toBe('0000:00:0a.0');
  });

  test.each([
    ['00:09.0', /no PCI device 0000:00:09.0.*gvnic list/],
    ['00:03.0', /1af4:1004, not a gVNIC/],
    ['gvtest6', /gvtest6 is not a gVNIC/],
    ['../net/gvtest5', /not a PCI address, an interface/],
  ])('%s is refused', (name, message) => {
    expect(() => findGvnic(machine(withKernel), name)).toThrow(message);
  });

  test.each([
    [{}, null],
    [{ 'proc/net/route': 'Iface\tDestination\ngvtest5\t00000000' }, 'carries a route, on gvtest5'],
    [{ 'proc/net/ipv6_route': `${'0'.repeat(32)} 00 gvtest5` }, 'carries a route, on gvtest5'],
    [
      {
        'proc/net/ipv6_route': `fe80${'0'.repeat(28)} 40 gvtest5`,
        'proc/net/route': 'gvtest55\t00000000',
      },
      null,
    ],
    [{ 'sys/class/net/gvtest5/upper_bond0': '' }, 'carries bond0, on gvtest5'],
  ])('what the kernel still needs a NIC for (%#)', (files, inUse) => {
    expect(
      describeDevice(findGvnic(machine({ ...withKernel, ...files }), '00:0a.0')),
    ).toMatchObject({ bus: null, inUse });
  });

  test.each([
    ['all is well', {}, {}],
    ['the kernel has it', withKernel, { binding: 'sudo gvnic bind 0000:00:0a.0' }],
    ['an IOMMU is in the way', withIommu, { binding: 'sudo gvnic bind 0000:00:0a.0' }],
    [
      'hugepages are all reserved',
      { [`${HUGE}/resv_hugepages`]: '38' },
      { hugepages: `echo 72 | sudo tee /${HUGE}/nr_hugepages` },
    ],
    [
      'only 1 GiB pages are mounted',
      { 'proc/mounts': 'none /h hugetlbfs rw,pagesize=1024M 0 0' },
      { hugetlbfs: expect.stringContaining('pagesize=2M') },
    ],
    [
      'the usual mount has 32 MiB pages',
      { 'proc/mounts': 'none /dev/hugepages hugetlbfs rw,pagesize=32M 0 0' },
      { hugetlbfs: expect.stringMatching(/pagesize=2M none \/dev\/hugepages-2M$/) },
    ],
    [
      'it is not root',
      unprivileged,
      { limits: expect.stringContaining('prlimit'), privileges: 'sudo -s' },
    ],
    [
      'the kernel is locked down',
      { 'sys/kernel/security/lockdown': 'none [integrity] confidentiality' },
      { lockdown: expect.stringContaining('secure-boot') },
    ],
    [
      'its group is shared, and not ours',
      {
        ...withIommu,
        [`${NIC}/driver`]: link('vfio-pci'),
        'sys/kernel/7/devices/0000:00:03.0': '',
        [`${OTHER}/driver`]: link('virtio-pci'),
      },
      {
        iommu: 'lspci -ks 0000:00:03.0',
        privileges: expect.stringMatching(/chown .*dev\/vfio\/7$/),
      },
    ],
  ])("the doctor's advice when %s", (_, files, advice) => {
    const failed = checkSetup(findGvnic(machine(files), '00:0a.0')).filter(({ ok }) => !ok);
    expect(Object.fromEntries(failed.map(({ name, fix }) => [name, fix]))).toEqual(advice);
  });
});

test.each(['darwin', 'win32'])(
  'on %s the model works, and a PCI address gets a clear message',
  async (value) => {
    const real = Object.getOwnPropertyDescriptor(process, 'platform');
    Object.defineProperty(process, 'platform', { value });
    onTestFinished(() => void Object.defineProperty(process, 'platform', real));
    await expect(openNic('ffff:ff:1f.7')).rejects.toThrow(
      new RegExp(`Opening ffff:ff:1f.7 needs Linux .* this is ${value}`),
    );
    await expect(listDevices()).rejects.toMatchObject({ code: 'unsupported' });
    const nic = await openNic(createModel());
    expect(await nic.send(new Uint8Array(60))).toEqual({ status: 'sent' });
    await nic.close();
  },
);
