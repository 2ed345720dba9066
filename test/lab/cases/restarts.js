// One driver after another on the same function: PCI remove and rescan, and a function-level reset.
import assert from 'node:assert/strict';
import { NIC_ADDRESS } from '../guest.js';
import { echo, launchTestpmd, openSocket, setUpWire, startTestpmd } from './dpdk.js';
import { HOST, loadDriver, ping } from './network.js';

const NIC = `/sys/bus/pci/devices/${NIC_ADDRESS}`;

async function linuxStarts(lab) {
  await loadDriver(lab);
  await ping(lab);
}

const removeAndRescan = ({ guest }) =>
  guest.run(`echo 1 >${NIC}/remove; test ! -e ${NIC}; echo 1 >/sys/bus/pci/rescan`);

export async function restarts(lab) {
  const { guest, step } = lab;
  setUpWire(lab);
  await step('Linux starts', () => linuxStarts(lab));
  await step('PCI remove and rescan, twice, while it sends', async () => {
    for (let round = 0; round < 2; round++) {
      await guest.run(`ping -q -f -w 2 ${HOST[4]} &>/dev/null & sleep 0.3`);
      await removeAndRescan(lab);
      await linuxStarts(lab);
    }
  });
  await step('sysfs offers the reset', async () => {
    assert.equal(await guest.run(`cat ${NIC}/reset_method`), 'af_flr');
    await guest.run(`echo ${NIC_ADDRESS} >${NIC}/driver/unbind; echo 1 >${NIC}/reset`);
  });

  const socket = await openSocket();
  for (const start of [startTestpmd, launchTestpmd]) {
    await step('testpmd starts, forwards, and is killed', async () => {
      const type = await start(lab);
      await type('start');
      await echo(socket, 300);
      assert.doesNotMatch(
        await guest.run('cat testpmd.log'),
        /GVE_DRIVER.*([Ff]ail|[Ee]rror|timed out)/,
      );
      // A process that is dying may still hold the device, until its last thread is reaped.
      await guest.run(`pid=$(pidof dpdk-testpmd); kill -KILL $pid
        while [ -e /proc/$pid ]; do sleep 0.05; done`);
    });
  }
  await step('Linux starts after the killed driver', async () => {
    await guest.run(`echo >${NIC}/driver_override; echo ${NIC_ADDRESS} >${NIC}/driver/unbind
      echo ${NIC_ADDRESS} >/sys/bus/pci/drivers_probe`);
    await linuxStarts(lab);
  });
}
