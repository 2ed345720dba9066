// Our driver in an arm64 guest. This shows page sizes, system calls and koffi. It cannot show Arm's
// weaker ordering, since the emulator's accesses keep the order of the x86 beneath it.
import assert from 'node:assert/strict';
import { BUNDLES } from '../bundle.js';
import { NIC_ADDRESS } from '../guest.js';
import { follow, GVNIC, refused, startWithKernelDriver, traffic } from './driver.js';

export async function onArm64(lab, { pageKib, bus, formats }) {
  const { guest, step } = lab;
  await step('the kernel has the NIC', async () => {
    assert.match(
      await guest.run('uname -m; grep -m 1 KernelPageSize /proc/self/smaps'),
      new RegExp(`^aarch64\\nKernelPageSize: +${pageKib} kB$`),
    );
    // The kernel packs the model's BARs of 4 KiB, so on 16 KiB pages BAR 2 starts inside one.
    const bars = (await guest.run(`cat /sys/bus/pci/devices/${NIC_ADDRESS}/resource`)).split('\n');
    assert.equal(parseInt(bars[2], 16) % (pageKib * 1024) !== 0, pageKib === 16);
    await startWithKernelDriver(lab);
  });
  await step('doctor, and its advice', async () => {
    // As systemd does. On 16 KiB pages this mount has hugepages of 32 MiB, which are no use to us.
    await guest.run('mkdir /dev/hugepages; mount -t hugetlbfs none /dev/hugepages');
    const advice = await refused(lab, `${GVNIC} doctor`, /FAIL +binding/);
    assert.equal(/FAIL +hugetlbfs/.test(advice), bus === 'sysfs' && pageKib === 16);
    await follow(guest, advice);
  });
  await step(`2000 frames each way and a reset, in ${formats.join(', ')}`, () =>
    traffic(lab, {
      bus,
      formats,
      frames: 2000,
      program: `${BUNDLES}/exchange.mjs`,
      interruptsOver: 0,
    }),
  );
}

/** Both ends of vfio-user, and a TAP, in the guest: the system calls that the kernel's buses do not make. */
export async function serverOnArm64({ guest, step }) {
  await step('selftest over vfio-user', async () => {
    await guest.run(`${GVNIC} serve --socket nic.sock &>notes &
      until [ -S nic.sock ]; do kill -0 $! || { cat notes; exit 1; }; sleep 0.1; done`);
    assert.match(await guest.run(`${GVNIC} selftest --device vfio-user:nic.sock`), /on vfio-user/);
  });
  await step('a TAP', async () => {
    await guest.run(`modprobe tun; ip tuntap add tap0 mode tap; ${GVNIC} info --wire tap:tap0`);
    assert.match(await guest.run('ip link show tap0'), /,UP\b/);
  });
}
