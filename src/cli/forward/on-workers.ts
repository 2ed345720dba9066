import { setTimeout as sleep } from 'node:timers/promises';
import { firstValueFrom, lastValueFrom, toArray } from 'rxjs';
import type { SendSummary } from '../../index.js';
import { startWorkers } from '../../workers/index.js';
import type { OpenedNic } from '../device.js';
import { dropsOf, total } from '../drops.js';
import { CommandError } from '../errors.js';
import { startDeadline, warnIfSilent, type LimitFlags } from '../limits.js';
import { count, printNote, showProgress } from '../output.js';
import type { ForwardSummary } from './summary.js';
import type { ForwardData } from './worker.js';

// Through dist/, so that it is found from the TypeScript sources too.
const MODULE = new URL('../../../dist/cli/forward/worker.js', import.meta.url);
const DRAIN_MS = 1000;
const LOOK_MS = 10;

/** Each packet leaves on the queue that it came in on, and on its thread. */
export async function pumpOnWorkers(
  device: OpenedNic,
  threads: number,
  flags: LimitFlags,
): Promise<ForwardSummary> {
  const { nic } = device;
  const data: ForwardData = {
    allowance: new SharedArrayBuffer(8),
    counts: flags.count !== undefined,
  };
  const allowance = new BigInt64Array(data.allowance).fill(BigInt(flags.count ?? 1));
  const workers = await startWorkers<SendSummary>(nic, MODULE, {
    workers: threads,
    data,
    name: 'forwarder',
  });
  const before = nic.stats();
  const start = performance.now();
  const deadline = startDeadline(flags);
  const results = lastValueFrom(workers.values$.pipe(toArray()));
  // The failures end without one only if the NIC has failed.
  const trouble = firstValueFrom(workers.failures$, {
    defaultValue: { message: 'The NIC has failed.' },
  });
  void printNote(
    `Forwarding ${nic.info.device} > ${nic.info.device}, on ${count(threads)} workers. Ctrl-C stops.`,
  );
  void warnIfSilent(device);
  const hideProgress = showProgress(() => `received ${count(nic.stats().rx.packets)}`);
  let looking: NodeJS.Timeout | undefined;
  const full = new Promise<void>((resolve) => {
    looking = setInterval(() => Atomics.load(allowance, 0) <= 0n && resolve(), LOOK_MS);
  });
  const failure = await Promise.race([trouble, full, deadline.reached]);
  clearInterval(looking);
  hideProgress();
  deadline.cancel();

  // What arrives before the start or after the end was not asked for, and is no loss.
  const drops = { ...dropsOf(device), unsubscribed: 0 };
  Atomics.store(allowance, 0, 0n);
  const isDrained = ({ tx } = nic.stats()): boolean => tx.inFlight + tx.waiting === 0;
  for (let waited = 0; waited < DRAIN_MS && !isDrained(); waited += LOOK_MS) await sleep(LOOK_MS);
  await device.close();
  await results;
  if (failure)
    throw new CommandError(
      `${failure.message} ${count(nic.stats().tx.sent)} packets had been forwarded.`,
    );

  const { tx, resets } = nic.stats();
  const { sent, unconfirmed, cancelled } = tx;
  const { device: name } = nic.info;
  return {
    received: sent + unconfirmed + cancelled + tx.dropped.invalid,
    skipped: tx.dropped.invalid,
    sent,
    unconfirmed,
    cancelled,
    dropped: total(drops),
    resets: resets - before.resets,
    detail: {
      from: name,
      to: name,
      bothWays: false,
      dropped: drops,
      seconds: Math.round(performance.now() - start) / 1000,
      workers: threads,
    },
  };
}
