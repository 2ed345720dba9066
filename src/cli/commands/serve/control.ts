// `gvnic serve --control`: takes faults and the word `status` from standard input.
import { createInterface } from 'node:readline';
import type { Fault, ModelServer } from '../../../entries/model.js';
import { describeDevice, describeQueue, nameOfQueue } from '../../../devtools/trace/device-text.js';
import { formatCount, printNote } from '../../shared/output.js';
import { printTimed } from './log.js';

/** A line is `status`, a fault's type, or a fault in JSON. A bad line is reported and ignored. */
export function readControlLines(server: ModelServer, stop: AbortController): void {
  const lines = createInterface({ input: process.stdin, signal: stop.signal });
  lines.on('close', () => stop.abort());
  // A fault is answered in a microtask. Other answers wait as long, to keep the order of the lines.
  lines.on('line', (line) => {
    const text = line.trim();
    if (text === 'status') return queueMicrotask(statusPrinter(server));
    try {
      if (text !== '')
        server.fault((text.startsWith('{') ? JSON.parse(text) : { type: text }) as Fault);
    } catch (error) {
      queueMicrotask(() => void printNote(`gvnic: ${(error as Error).message}`));
    }
  });
}

/** Takes the device's status now, and returns a function that prints it. */
function statusPrinter(server: ModelServer): () => void {
  const snapshot = server.snapshot();
  const lines = [
    ...snapshot.queues.map((queue) => `${nameOfQueue(queue)}: ${describeQueue(queue)}`),
    ...(snapshot.faults ?? []).map(({ fault, detail }) => `fault ${fault}: ${detail}`),
    ...Object.entries(server.stats().struck ?? {}).map(
      ([fault, count]) =>
        `fault ${fault}: It has struck ${count === 1 ? 'once' : `${formatCount(count)} times`}.`,
    ),
  ];
  return () => {
    printTimed(`status: device: ${describeDevice(snapshot)}`, snapshot.at);
    for (const line of lines) void printNote(`status: ${line}`);
  };
}
