// A worker thread. Start here: it loads the application's module, and then serves the main thread.
// pairs.ts has its queues, and value-sender.ts passes on what the module returns.
import { workerData } from 'node:worker_threads';
import type { ThreadConnector } from '../../hw/bus.js';
import { facesOf } from '../../nic/queues.js';
import { Channel } from '../../platform/channel.js';
import type { MainCalls, WorkerCalls, WorkerSetup } from '../calls.js';
import type { WorkerModule } from '../module.js';
import { WorkerPairs } from './pairs.js';
import { ValueSender } from './value-sender.js';

const BEAT_MS = 50;
const BEATS_PER_SNAPSHOT = 2;

const { name, index, data, core, heartbeat, ...setup } = workerData as WorkerSetup;
const main = new Channel<MainCalls>(setup.port);

if (core !== undefined) {
  await (await import('../../platform/os/load.js')).needLinux('Pinning a worker to a core');
  (await import('../../platform/os/affinity.js')).pinThread(core);
}
const nics: WorkerPairs[] = [];
for (const each of setup.nics) {
  const { connectThread } = (await import(each.link.module)) as ThreadConnector;
  nics.push(new WorkerPairs(name, nics.length, each, connectThread(each.link.data), main));
}
const values = new ValueSender(main);

const loaded = (await import(setup.module)) as { default?: WorkerModule };
if (typeof loaded.default !== 'function')
  throw new Error('its default export must be a function, which is given its queues.');
const { queues, status } = nics[0]!;
const result = loaded.default(
  Object.assign(facesOf(queues), { name, index, data, info: status.info }),
);
// A rejection is not caught, and so ends the thread, as an exception does.
void values.run(result, `values$ of ${name}`);

let beats = 0;
const beating = setInterval(() => {
  Atomics.store(heartbeat, 0, 1);
  if (++beats % BEATS_PER_SNAPSHOT === 0) for (const nic of nics) nic.reportSnapshots();
}, BEAT_MS);

main.serve<WorkerCalls>({
  update: (nic, next) => nics[nic]!.update(next),
  attach: (nic, attachment) => nics[nic]!.attach(attachment),
  check: (nic) => nics[nic]!.check(),
  finishInFlight: (nic) => nics[nic]!.finishInFlight(),
  stop: (nic) => nics[nic]!.stop(),
  retire: (nic) => nics[nic]!.retire(),
  refuse: (nic, error) => nics[nic]!.refuse(error),
  // The thread then exits by itself, once the application has nothing left to do.
  end() {
    values.finish();
    for (const nic of nics) nic.end();
    beating.unref();
    main.port.unref();
  },
});
// A module that throws as it starts has done so by the next turn of the event loop.
setImmediate(() => main.tell('loaded'));
