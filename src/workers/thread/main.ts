// A worker thread. Start here: it loads the application's module, and then serves the main thread.
// pairs.ts has its queues, and value-sender.ts passes on what the module returns.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { inspect } from 'node:util';
import { workerData } from 'node:worker_threads';
import type { ThreadConnector } from '../../hw/bus.js';
import { Channel } from '../../platform/channel.js';
import { hasCode } from '../../util/errors.js';
import { word, type MainCalls, type WorkerCalls, type WorkerSetup } from '../calls.js';
import type { WorkerModule } from '../module.js';
import { ValueQueue } from '../value-queue.js';
import { WorkerPairs } from './pairs.js';
import { ValueSender } from './value-sender.js';
import { workerNicOf } from './worker-nic.js';

const BEAT_MS = 50;
const BEATS_PER_SNAPSHOT = 2;
const MAX_UNREAD_MESSAGES = 1024;

const { name, index, data, core, words, ...setup } = workerData as WorkerSetup;
// The application can read `workerData` too, and must not find the port or the shared words there.
Object.assign(workerData, { port: undefined, words: undefined, nics: undefined });
const main = new Channel<MainCalls>(setup.port);
process.on('uncaughtExceptionMonitor', (thrown: unknown) => {
  const text = typeof thrown === 'string' ? thrown : (thrown as Error | undefined)?.message;
  main.tell('throwing', typeof text === 'string' ? text : inspect(thrown));
});

if (core !== undefined) {
  await (await import('../../platform/os/load.js')).needLinux('Pinning a worker to a core');
  await (await import('../../platform/os/affinity.js')).pinThread(core);
}
const nics: WorkerPairs[] = [];
for (const each of setup.nics) {
  const { connectThread } = (await import(each.link.module)) as ThreadConnector;
  nics.push(new WorkerPairs(name, nics.length, each, connectThread(each.link.data), main));
}
const values = new ValueSender(name, main, words);
const messages = new ValueQueue();

const loaded = (await import(setup.module)) as { default?: WorkerModule };
if (typeof loaded.default !== 'function')
  throw new Error('its default export must be a function, which is given its queues.');
const own = { name, index, data, nics: nics.map(workerNicOf), messages$: messages.values$ };
const result = loaded.default(Object.assign(workerNicOf(nics[0]!), own));
// A failure of the module's promise or stream ends the thread, as an exception does. A worker that
// finds its queues closed has not failed.
values.run(result).catch((error: unknown) => {
  if (hasCode(error, 'closed') && nics.some(({ queues }) => queues.shutdown.refusal)) return;
  process.nextTick(() => {
    throw error;
  });
});

let beats = 0;
const beating = setInterval(() => {
  Atomics.store(words, word.heartbeat, 1);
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
  transmit: (nic, frames) => nics[nic]!.transmit(frames),
  message(value) {
    const read = messages.add([value]);
    // A subscriber that keeps up has read the message by the next turn of the event loop.
    return messages.length > MAX_UNREAD_MESSAGES ? read : nextTurn();
  },
  // The thread then exits by itself, once the application has nothing left to do.
  end() {
    values.finish();
    messages.end();
    for (const nic of nics) nic.end();
    beating.unref();
    main.port.unref();
  },
});

// A module that throws as it starts has done so by the next turn of the event loop. A module that
// opens a host must also have its sockets before packets come, or the first ones would be refused.
const connectingHosts = (): Promise<void>[] => nics.flatMap((nic) => [...nic.connectingHosts]);
do {
  await Promise.all(connectingHosts());
  await nextTurn();
} while (connectingHosts().length > 0);
main.tell('loaded');
