// What the printed QEMU arguments cost Linux, and how long a read waits behind a flood of writes.
import { NIC_ADDRESS } from '../guest.js';
import { start } from './linux.js';
import { download, HOST, upload } from './network.js';

const ROUNDS = 5;
const FLOOD_SECONDS = 3;

async function medianSeconds(act) {
  const times = [];
  for (let round = 0; round < ROUNDS; round++) {
    const begin = performance.now();
    await act();
    times.push((performance.now() - begin) / 1000);
  }
  return times.toSorted((a, b) => a - b)[ROUNDS >> 1].toFixed(2);
}

export async function postedWrites(lab, format) {
  const { guest, step } = lab;
  await start(lab, format);
  await step('Linux', async () => {
    const down = await medianSeconds(() => download(lab));
    const up = await medianSeconds(() => upload(lab));
    const pings = await medianSeconds(() => guest.run(`ping -q -f -c 1000 ${HOST[4]}`));
    await guest.run('ethtool -K eth0 tso off');
    const plain = await medianSeconds(() => upload(lab));
    console.log(
      `Seconds: 20 MB down ${down}, up ${up}, up with no TSO ${plain}; 1000 pings ${pings}`,
    );
  });
  await step('a flood', async () => {
    const output = await guest.run(
      `rmmod gve; echo 1 >/sys/bus/pci/devices/${NIC_ADDRESS}/enable
      python3 /run/gvnic/test/lab/guest/flood.py ${NIC_ADDRESS} ${FLOOD_SECONDS}`,
    );
    const [rate, ms] = output.split(' ');
    console.log(`After ${FLOOD_SECONDS} s of ${rate} writes a second, a read took ${ms} ms`);
  });
}
