// Handles each packet with a slow async call. mapAsync holds RX back while the calls are behind, so
// the backlog stays in the device's rings instead of growing in memory.
import { setTimeout as sleep } from 'node:timers/promises';
import { take, tap } from 'rxjs';
import { mapAsync, openNic } from 'gvnic';
import { createModel } from 'gvnic/model';
import { buildUdp, decode } from 'gvnic/packet';

const PACKETS = 3000;
const CONCURRENCY = 16;

const nic = await openNic(createModel({ wire: 'loopback' }));

/** Stands for a database, or a call to another service. */
async function store({ headers }) {
  await sleep(1);
  return Number(new TextDecoder().decode(headers.udp.payload));
}

let [taken, stored, inOrder, mostWaiting] = [0, 0, 0, 0];
const consuming = nic.packets$
  .pipe(
    decode('udp'),
    take(PACKETS),
    tap(() => (mostWaiting = Math.max(mostWaiting, ++taken - stored))),
    mapAsync(store, { concurrency: CONCURRENCY }),
  )
  .forEach((number) => {
    if (number === stored++) inOrder++;
  });

const from = { mac: '02:00:00:00:00:01', ip: '10.0.0.1', port: 4000 };
const to = { mac: nic.info.mac, ip: '10.0.0.2', port: 9 };
await nic.sendAll(
  Array.from({ length: PACKETS }, (_, number) => buildUdp({ from, to, payload: `${number}` })),
);
await consuming;
await nic.close();

console.log(`${stored} of ${PACKETS} packets stored, ${inOrder} in order.`);
console.log(`At most ${mostWaiting} waited in memory.`);
