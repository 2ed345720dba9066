import { setTimeout as sleep } from 'node:timers/promises';
import { firstValueFrom } from 'rxjs';
import { startWorkers, type WorkerEvent } from '../../../entries/workers.js';
import { sumCounters } from '../../../util/counters.js';
import { hasCode } from '../../../util/errors.js';
import { packageFile } from '../../../util/package-file.js';
import type { OpenedNic } from '../../shared/device.js';
import { CommandError } from '../../shared/errors.js';
import { secondsSince, startDeadline, warnIfNoWire, type LimitFlags } from '../../shared/limits.js';
import { formatCount, printNote, showProgress } from '../../shared/output.js';
import { DRAIN_MS } from './on-main-thread.js';
import { undeliveredCounts, type ForwardResult } from './summary.js';
import type { ForwardData } from './worker.js';

const WORKER_POLL_MS = 10;

/** Forwards on worker threads. A packet leaves by the thread that received it. */
export async function forwardOnWorkers(
  input: OpenedNic,
  output: OpenedNic,
  threads: number,
  flags: LimitFlags & { readonly bothWays?: boolean },
): Promise<ForwardResult> {
  const { bothWays = false } = flags;
  const sources = bothWays ? [input, output] : [input];
  const nics = [...new Set([input.nic, output.nic])];
  const data: ForwardData = { counters: new SharedArrayBuffer(16), bothWays };
  const counters = new BigInt64Array(data.counters);
  counters[0] = BigInt(flags.count ?? Number.MAX_SAFE_INTEGER);
  const received = (): number => Number(Atomics.load(counters, 1));
  const workers = await startWorkers(
    nics,
    packageFile('cli/commands/forward/worker.js', '--workers'),
    {
      workers: threads,
      data,
      name: 'forwarder',
    },
  ).catch(explainUnsupported);
  const resets = (): number => nics.reduce((sum, nic) => sum + nic.stats().resets, 0);
  let setupResets = resets();
  const start = performance.now();
  const deadline = startDeadline(flags);
  // `failures$` completes without a value only if the NIC itself has failed.
  const workerFailure = firstValueFrom(workers.failures$, { defaultValue: undefined }).then(
    (event) => new CommandError(event ? describeFailure(event) : 'The NIC has failed.'),
  );
  const wireEnded = Promise.race([
    Promise.all(sources.map((source) => source.wireEnded)).then(() => undefined),
    output.wireEnded.then(() => new Promise<never>(() => {})),
  ]).catch((error: Error) => error);
  void printNote(
    `Forwarding ${input.nic.info.device} ${bothWays ? '<>' : '>'} ${output.nic.info.device}, on ${formatCount(threads)} workers. Ctrl-C stops.`,
  );
  if (!bothWays) void warnIfNoWire(input);
  const hideProgress = showProgress(() => `received ${formatCount(received())}`);
  let countPoller: NodeJS.Timeout | undefined;
  const countReached = new Promise<void>((resolve) => {
    countPoller = setInterval(() => Atomics.load(counters, 0) <= 0n && resolve(), WORKER_POLL_MS);
  });
  const failure =
    (await Promise.race([workerFailure, wireEnded, countReached, deadline.reached])) ?? undefined;
  clearInterval(countPoller);
  hideProgress();
  deadline.cancel();

  const undelivered = undeliveredCounts(sources);
  Atomics.store(counters, 0, 0n);
  const isDrained = (tx = sumCounters(nics.map((nic) => nic.stats().tx))): boolean =>
    tx.sent + tx.unconfirmed + tx.cancelled + tx.dropped.invalid >= received();
  for (let waited = 0; waited < DRAIN_MS && !isDrained(); waited += WORKER_POLL_MS)
    await sleep(WORKER_POLL_MS);
  const seconds = secondsSince(start);
  // Closing one device would make the other reset, to take its queues back. That is no fault.
  if (nics.length > 1) {
    const before = resets();
    await workers.close();
    setupResets += resets() - before;
  }
  return {
    ...undelivered,
    received: received(),
    failure,
    setupResets,
    seconds,
  };
}

/** The library's message for a hung worker advises an option that the command does not have. */
function describeFailure({ name, what, message }: WorkerEvent): string {
  return what === 'hung'
    ? `${name} stopped running for seconds. Check that the machine has a free core for each worker.`
    : message;
}

function explainUnsupported(error: unknown): never {
  if (!hasCode(error, 'unsupported')) throw error;
  throw new CommandError(
    'Threads cannot share this device. --workers needs a PCI device, or --device model.',
  );
}
