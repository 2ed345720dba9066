// Runs in the guest: workers-failing.js ADDRESS FORMAT. Two workers echo datagrams until each is
// told to fail. The main thread then echoes until it has the last, and prints what happened.
import { setTimeout as sleep } from 'node:timers/promises';
import { openNic } from 'gvnic';
import { startWorkers } from 'gvnic/workers';
import { firstValueFrom, lastValueFrom, map, toArray } from 'rxjs';
import echo from './workers-echo.js';

const [address, format] = process.argv.slice(2);
const nic = await openNic(address, { format, queues: 2, rxRingSize: 256, txRingSize: 256 });
const module = new URL('workers-echo.js', import.meta.url);
const { failures$ } = await startWorkers(nic, module, { timeoutMs: 12_000 });
const failures = await lastValueFrom(
  failures$.pipe(
    map(({ name, what }) => `${name} ${what}`),
    toArray(),
  ),
);
await firstValueFrom(echo(nic));
await sleep(300);
await nic.close();
console.log(JSON.stringify({ bus: nic.info.bus, failures, dmaBytes: nic.stats().dmaBytes }));
