// Runs in the guest: workers.js ADDRESS FORMAT. Two pinned workers echo datagrams on four queues,
// until one of them has the last. It prints what they did.
import { setTimeout as sleep } from 'node:timers/promises';
import { openNic } from 'gvnic';
import { startWorkers } from 'gvnic/workers';
import { firstValueFrom } from 'rxjs';

const [address, format] = process.argv.slice(2);
const nic = await openNic(address, { format, queues: 4, rxRingSize: 256, txRingSize: 256 });
const module = new URL('workers-echo.js', import.meta.url);
const workers = await startWorkers(nic, module, { workers: 2, cores: [0, 1], timeoutMs: 60_000 });
await firstValueFrom(workers.values$);
await sleep(300);
const queues = nic
  .snapshot()
  .queues.map(({ thread, rx }) => ({ thread, interrupts: rx.interrupts }));
await nic.close();
console.log(JSON.stringify({ bus: nic.info.bus, queues, stats: nic.stats() }));
