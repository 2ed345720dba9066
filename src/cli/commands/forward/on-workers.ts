import { setTimeout as sleep } from 'node:timers/promises';
import { firstValueFrom } from 'rxjs';
import { startWorkers } from '../../../entries/workers.js';
import type { OpenedNic } from '../../shared/device.js';
import { CommandError } from '../../shared/errors.js';
import { secondsSince, startDeadline, warnIfNoWire, type LimitFlags } from '../../shared/limits.js';
import { formatCount, printNote, showProgress } from '../../shared/output.js';
import { DRAIN_MS } from './on-main-thread.js';
import { undeliveredCounts, type ForwardResult } from './summary.js';
import type { ForwardData } from './worker.js';

// The path goes through dist/, so that it also resolves when this file runs as TypeScript source.
const WORKER_MODULE = new URL('../../../../dist/cli/commands/forward/worker.js', import.meta.url);
const WORKER_POLL_MS = 10;

/** Forwards on worker threads. A packet leaves by the queue pair and thread that received it. */
export async function forwardOnWorkers(
  device: OpenedNic,
  threads: number,
  flags: LimitFlags,
): Promise<ForwardResult> {
  const { nic } = device;
  const data: ForwardData = { counters: new SharedArrayBuffer(16) };
  const counters = new BigInt64Array(data.counters);
  counters[0] = BigInt(flags.count ?? Number.MAX_SAFE_INTEGER);
  const received = (): number => Number(Atomics.load(counters, 1));
  const workers = await startWorkers(nic, WORKER_MODULE, {
    workers: threads,
    data,
    name: 'forwarder',
  });
  const setupResets = nic.stats().resets;
  const start = performance.now();
  const deadline = startDeadline(flags);
  // `failures$` completes without a value only if the NIC itself has failed.
  const workerFailure = firstValueFrom(workers.failures$, {
    defaultValue: { message: 'The NIC has failed.' },
  }).then(({ message }) => new CommandError(message));
  const wireEnded = device.wireEnded.catch((error: Error) => error);
  void printNote(
    `Forwarding ${nic.info.device} > ${nic.info.device}, on ${formatCount(threads)} workers. Ctrl-C stops.`,
  );
  void warnIfNoWire(device);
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

  const undelivered = undeliveredCounts([device]);
  Atomics.store(counters, 0, 0n);
  const isDrained = ({ tx } = nic.stats()): boolean =>
    tx.sent + tx.unconfirmed + tx.cancelled + tx.dropped.invalid >= received();
  for (let waited = 0; waited < DRAIN_MS && !isDrained(); waited += WORKER_POLL_MS)
    await sleep(WORKER_POLL_MS);
  return {
    ...undelivered,
    received: received(),
    failure,
    setupResets,
    seconds: secondsSince(start),
  };
}
