// Our driver, as built, through the guest's kernel.
import assert from 'node:assert/strict';
import { createSocket } from 'node:dgram';
import { writeFileSync } from 'node:fs';
import { BUNDLES } from '../bundle.js';
import { MAC, TAP } from '../device.js';
import { payload, PORT } from '../guest/datagrams.js';
import { NIC_ADDRESS } from '../guest.js';
import { startDhcp } from './dhcp.js';
import { hugepageLimit } from './hugepage-limit.js';
import { GUEST, HOST, loadDriver, ping, setUpHost } from './network.js';

export const GVNIC = `node /run/gvnic/${BUNDLES}/gvnic.mjs`;
const NOBODY = 'setpriv --reuid 65534 --regid 65534 --clear-groups';
const HOST_MAC = '02:00:00:00:00:01';
const INFO = `${GVNIC} info --device ${NIC_ADDRESS}`;

export async function refused({ guest }, command, message) {
  const { status, output } = await guest.attempt(command);
  assert.equal(status, 1, output);
  assert.match(output, message);
  assert.doesNotMatch(output, /^\s+at /m);
  return output;
}

/** Runs the commands that the doctor printed, as a user would paste them. */
export const follow = (guest, advice) =>
  guest.run(
    `sudo() { "$@"; }; gvnic() { ${GVNIC} "$@"; }\n${advice.match(/(?<=\$ ).*/g).join('\n')}`,
  );

export async function startWithKernelDriver(lab) {
  lab.host('ip', 'link', 'set', TAP, 'address', HOST_MAC);
  setUpHost(lab);
  await loadDriver(lab);
  await ping(lab);
}

export const LOAD_NO_IOMMU = `modprobe irqbypass; cd /lab/new/noiommu
  insmod vfio.ko enable_unsafe_noiommu_mode=1; insmod vfio-pci-core.ko; insmod vfio-pci.ko`;

/** `beforeAdvice` runs while the guest is still set up wrongly. */
async function prepare(lab, bus, beforeAdvice) {
  const { guest, step } = lab;
  await step('the kernel has the NIC', async () => {
    await startWithKernelDriver(lab);
    if (bus === 'no-iommu') await guest.run(LOAD_NO_IOMMU);
  });
  await step('doctor, and its advice', async () => {
    const advice = await refused(
      lab,
      `${GVNIC} doctor`,
      /FAIL +binding +bound to gve, and carries a route/,
    );
    await beforeAdvice?.(lab);
    assert.equal(/FAIL +hugepages/.test(advice), bus !== 'vfio');
    await follow(guest, advice);
    assert.match(await guest.run(`${GVNIC} doctor 00:05.0`), new RegExp(`ready for ${bus}`));
  });
  await step('without privileges', async () => {
    if (bus !== 'vfio') {
      await refused(lab, `${NOBODY} ${INFO}`, /may not open .* needs root/);
      if (bus === 'no-iommu')
        await refused(
          lab,
          `setpriv --bounding-set -sys_admin ${INFO}`,
          /pagemap reads zero without CAP_SYS_ADMIN/,
        );
      return;
    }
    await refused(lab, `${NOBODY} ${INFO}`, /may not open \/dev\/vfio\/\d+.*sudo chown/);
    await guest.run('chown 65534 /dev/vfio/[0-9]*');
    await refused(lab, `ulimit -l 2048; ${NOBODY} ${INFO}`, /limit on locked memory.*prlimit/);
    assert.equal(JSON.parse(await guest.run(`ulimit -l 65536; ${NOBODY} ${INFO} --json`)).mac, MAC);
  });
}

async function wrongSetUps(lab) {
  const { guest } = lab;
  await refused(
    lab,
    `${GVNIC} info --device eth0`,
    /still bound to the kernel's gve driver.*gvnic bind/,
  );
  await refused(lab, `${GVNIC} info --device 00:09.0`, /no PCI device 0000:00:09.0/);
  await refused(lab, `${GVNIC} bind 00:1f.2 --force`, /8086:2922, not a gVNIC/);
  await refused(lab, `${GVNIC} bind eth0`, /carries a route, on eth0.*--force/);
  await refused(lab, `${NOBODY} ${GVNIC} bind eth0 --force`, /needs root/);
  await refused(
    lab,
    `${GVNIC} bind eth0 --force --via no-iommu`,
    /built without CONFIG_VFIO_NOIOMMU/,
  );
  assert.match(await guest.run(`${GVNIC} list`), /0000:00:05.0 +gve +eth0 +carries a route/);
  await ping(lab);
  await guest.run(`ip link set eth0 down; ${GVNIC} bind eth0`);
  await refused(lab, INFO, /No hugetlbfs .* is mounted/);
  await guest.run('mkdir /tmp/huge; mount -t hugetlbfs none /tmp/huge');
  await refused(lab, INFO, /too few hugepages: 0 of 2 MiB are free.*nr_hugepages/);
  await guest.run('umount /tmp/huge');
}

/** `program` is guest/exchange.js or its bundle. It exchanges 200 more frames after the reset. */
export async function traffic(lab, { bus, formats, frames, program, interruptsOver }) {
  const { guest, device, host } = lab;
  writeFileSync(`/proc/sys/net/ipv6/conf/${TAP}/disable_ipv6`, '1');
  host('ip', 'link', 'set', TAP, 'mtu', '8896');
  host('ip', 'neighbour', 'replace', GUEST[4], 'lladdr', MAC, 'dev', TAP, 'nud', 'permanent');
  const [echo, flood] = [PORT.echo, PORT.reset].map((port) =>
    createSocket({ type: 'udp4', recvBufferSize: 2 ** 20 }).bind(port, HOST[4]),
  );
  let verified = 0;
  let resetDue = true;
  echo.on('message', (data, { port, address }) => {
    const number = verified % (frames + 200);
    if (!data.equals(payload(number, 'out'))) return;
    verified++;
    resetDue ||= number === 0;
    echo.send(payload(number, 'back'), port, address);
  });
  flood.on('message', (data) => {
    if (!resetDue || data.readUint32BE() < 300) return;
    resetDue = false;
    device.fault({ type: 'request-reset' });
  });

  const results = JSON.parse(
    await guest.run(
      `node /run/gvnic/${program} ${NIC_ADDRESS} ${HOST_MAC} ${frames} ${formats.join(' ')}`,
    ),
  );
  assert.equal(verified, (frames + 200) * formats.length);
  assert.deepEqual(
    results.map(({ interrupts, ...rest }) => ({
      ...rest,
      interrupted: interrupts > interruptsOver,
    })),
    formats.map((format) => ({
      format,
      bus,
      polled: bus === 'sysfs',
      resets: ['device-requested'],
      interrupted: bus !== 'sysfs',
    })),
  );
}

async function deaths(lab, bus) {
  const { guest, step } = lab;
  /** Starts a process that holds the NIC, and returns the resets that opening it took. */
  const hold = async () =>
    JSON.parse(
      await guest.run(`rm -f said status; set -m
        { node /run/gvnic/${BUNDLES}/hold.mjs ${NIC_ADDRESS} >said 2>notes & echo $! >pid; wait $! && echo 0 >status || echo $? >status; } &>/dev/null &
        until [ -s said ]; do [ ! -e status ] || { cat notes; exit 1; }; sleep 0.1; done; cat said`),
    );
  const kill = async (signal) => {
    const lines =
      await guest.run(`kill -${signal} $(cat pid); until [ -s status ]; do sleep 0.1; done
      cat status; setpci -s ${NIC_ADDRESS} COMMAND; { ls /dev/hugepages 2>/dev/null || true; } | wc -l`);
    const [status, command, files] = lines.split('\n');
    return {
      status: Number(status),
      busMaster: (parseInt(command, 16) & 4) !== 0,
      keptMemory: Number(files) > 0,
    };
  };

  await step('a second process is refused', async () => {
    assert.deepEqual(await hold(), []);
    await refused(lab, INFO, /open in another program/);
    await refused(
      lab,
      `unshare -nm sh -c 'mount -t sysfs sysfs /sys; ${INFO}'`,
      /open in another program/,
    );
    await refused(lab, `${GVNIC} unbind ${NIC_ADDRESS}`, /open in another program/);
  });
  await step('SIGKILL, and reopening', async () => {
    // On sysfs nothing turns DMA off, so the files are all that guards the memory.
    assert.deepEqual(await kill('KILL'), {
      status: 137,
      busMaster: bus === 'sysfs',
      keptMemory: bus !== 'vfio',
    });
    if (bus === 'sysfs') {
      const socket = createSocket('udp4');
      await new Promise((resolve) => socket.send('from beyond the grave', 9, GUEST[4], resolve));
      socket.close();
      await guest.run("grep -q 'from beyond the grave' /dev/hugepages/gvnic-*");
    }
    // VFIO resets the function when its user dies.
    assert.deepEqual(await hold(), bus === 'sysfs' ? ['left-live'] : []);
  });
  await step('SIGTERM, SIGINT and an exception stop DMA', async () => {
    for (const [signal, status] of [
      ['TERM', 143],
      ['INT', 130],
      ['USR2', 1],
    ]) {
      assert.deepEqual(await kill(signal), { status, busMaster: false, keptMemory: false });
      assert.deepEqual(await hold(), []);
    }
    await kill('KILL');
  });
}

async function selftest({ guest }, bus) {
  const dnsmasq = await startDhcp();
  const report = await guest.run(
    `${GVNIC} selftest --device ${NIC_ADDRESS} --mtu 1460 --format dqo-rda`,
  );
  dnsmasq.kill();
  assert.match(
    report,
    new RegExp(`dqo-rda on ${bus}[^]*a DHCP server answered[^]*a DHCP server answered`),
  );
}

/** Checks what the commands say on a machine that is set up wrongly, or limits its hugepages. */
export async function misconfigured(lab) {
  await prepare(lab, 'sysfs', wrongSetUps);
  await hugepageLimit(lab);
}

export async function ourDriver(lab, bus, formats) {
  const { guest, step } = lab;
  await prepare(lab, bus);
  await step(`10,000 frames each way and a reset, in ${formats.join(', ')}`, () =>
    traffic(lab, {
      bus,
      formats,
      frames: 10_000,
      program: 'test/lab/guest/exchange.js',
      interruptsOver: 100,
    }),
  );
  await step('selftest', () => selftest(lab, bus));
  await deaths(lab, bus);
  await step('back to the kernel, from a killed driver', async () => {
    assert.match(
      await guest.run(`${GVNIC} unbind ${NIC_ADDRESS}`),
      /with the kernel's gve driver, as eth0/,
    );
    assert.equal(await guest.run('ls /dev/hugepages 2>/dev/null || true'), '');
    await loadDriver(lab);
    await ping(lab);
  });
}
