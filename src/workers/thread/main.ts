// A worker thread. Start here: it loads the application's module, and then obeys the main thread.
// station.ts has its queues, and values.ts passes on what the module returns.
import { parentPort, workerData } from 'node:worker_threads';
import type { ThreadConnector } from '../../hw/bus.js';
import { facesOf } from '../../nic/queues.js';
import { GvnicError } from '../../util/errors.js';
import { Journal } from '../journal.js';
import type { Order, PlainError, Report, ThreadSetup } from '../messages.js';
import type { WorkerModule } from '../module.js';
import { Station } from './station.js';
import { ValuePump } from './values.js';

const BEAT_MS = 50;
const BEATS_A_SNAPSHOT = 2;

const setup = workerData as ThreadSetup;
const port = parentPort!;
const report = (message: Report): void => port.postMessage(message);
let failure: Error | undefined;

/** The main thread reports the NIC's failure, so here it does not count as the worker's own. */
function errorOf(plain: PlainError | undefined): Error | undefined {
  if (plain === undefined || failure !== undefined) return failure;
  process.on('uncaughtException', (thrown) => {
    if (thrown !== failure && thrown?.cause !== failure) throw thrown;
  });
  return (failure = new GvnicError(plain.code, plain.message));
}

if (setup.core !== undefined) {
  await (await import('../../platform/os/load.js')).needLinux('Pinning a worker to a core');
  (await import('../../platform/os/affinity.js')).pinThread(setup.core);
}
const { connectThread } = (await import(setup.link.module)) as ThreadConnector;
const bus = connectThread(setup.link.data);
const journal = new Journal(setup.pairs, setup.journal);
const station = new Station(setup, bus, journal, report);
const pump = new ValuePump(report);

const loaded = (await import(setup.module)) as { default?: WorkerModule };
if (typeof loaded.default !== 'function')
  throw new Error('its default export must be a function, which is given its queues.');
const { name, index, data, info } = setup;
const result = loaded.default(Object.assign(facesOf(station.queues), { name, index, data, info }));
// A rejection is not caught, and so ends the thread, as an exception does.
void pump.run(result, `values$ of ${name}`);

const heart = setInterval(() => {
  journal.beat();
  if (journal.beats % BEATS_A_SNAPSHOT === 0) station.reportSnapshots();
}, BEAT_MS);

port.on('message', (order: Order) => {
  journal.beat();
  if (order.type === 'credit') pump.credit(order.values);
  else if (order.type === 'refuse') station.queues.refuse(errorOf(order.error));
  else if (order.type === 'end') end(errorOf(order.error));
  else station.obey(order);
});
// After a turn, in which a module that throws as it starts has done so.
setImmediate(() => report({ type: 'ready' }));

/** The thread then exits by itself, once the application has nothing left to do. */
function end(error: Error | undefined): void {
  pump.finish();
  station.end(error);
  heart.unref();
  bus.close();
  port.unref();
}
