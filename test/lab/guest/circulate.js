// Runs in the guest: circulate.js ADDRESS WARM-UP SECONDS. Sends 256 frames onto a loopback wire,
// forwards whatever comes back, and prints the packets a second.
import { setTimeout as sleep } from 'node:timers/promises';
import { openNic } from 'gvnic';
import { buildUdp } from 'gvnic/packet';

const [address, warmUp, seconds] = process.argv.slice(2);
const nic = await openNic(address, { poll: true, mtu: 1500 });
const forwarding = nic.rx[0].bursts$.subscribe((burst) =>
  nic.tx[0].sendBurst((out) => {
    for (let index = 0; index < burst.count; index++) {
      burst.bytes(index)[burst.offset(index) + 11]++;
      out.forward(burst, index);
    }
  }),
);
const end = { mac: nic.info.mac, ip: '10.0.0.2', port: 9 };
await nic.sendAll(Array(256).fill(buildUdp({ from: end, to: end, payload: new Uint8Array(22) })));

await sleep(1000 * warmUp);
const [before, start] = [nic.stats().rx.packets, performance.now()];
await sleep(1000 * seconds);
console.log(Math.round((1000 * (nic.stats().rx.packets - before)) / (performance.now() - start)));
forwarding.unsubscribe();
await nic.close();
