import { setTimeout as sleep } from 'node:timers/promises';
import { firstValueFrom } from 'rxjs';
import { startWorkers } from '../../../entries/workers.js';
import type { OpenedNic } from '../../shared/device.js';
import { CommandError } from '../../shared/errors.js';
import { secondsSince, startDeadline, warnIfSilent, type LimitFlags } from '../../shared/limits.js';
import { count, printNote, showProgress } from '../../shared/output.js';
import { DRAIN_MS } from './on-main-thread.js';
import { untakenFrom, type Pumped } from './summary.js';
import type { ForwardData } from './worker.js';

// Through dist/, so that it is found from the TypeScript sources too.
const MODULE = new URL('../../../../dist/cli/commands/forward/worker.js', import.meta.url);
const LOOK_MS = 10;

/** Each packet leaves on the queue that it came in on, and on its thread. */
export async function pumpOnWorkers(
  device: OpenedNic,
  threads: number,
  flags: LimitFlags,
): Promise<Pumped> {
  const { nic } = device;
  const data: ForwardData = { tally: new SharedArrayBuffer(16) };
  const tally = new BigInt64Array(data.tally);
  tally[0] = BigInt(flags.count ?? Number.MAX_SAFE_INTEGER);
  const received = (): number => Number(Atomics.load(tally, 1));
  const workers = await startWorkers(nic, MODULE, {
    workers: threads,
    data,
    name: 'forwarder',
  });
  const before = nic.stats();
  const start = performance.now();
  const deadline = startDeadline(flags);
  // The failures end without one only if the NIC has failed.
  const trouble = firstValueFrom(workers.failures$, {
    defaultValue: { message: 'The NIC has failed.' },
  }).then(({ message }) => new CommandError(message));
  const wireEnded = device.wireEnded.catch((error: Error) => error);
  void printNote(
    `Forwarding ${nic.info.device} > ${nic.info.device}, on ${count(threads)} workers. Ctrl-C stops.`,
  );
  void warnIfSilent(device);
  const hideProgress = showProgress(() => `received ${count(received())}`);
  let looking: NodeJS.Timeout | undefined;
  const full = new Promise<void>((resolve) => {
    looking = setInterval(() => Atomics.load(tally, 0) <= 0n && resolve(), LOOK_MS);
  });
  const failure = (await Promise.race([trouble, wireEnded, full, deadline.reached])) ?? undefined;
  clearInterval(looking);
  hideProgress();
  deadline.cancel();

  const untaken = untakenFrom([device]);
  Atomics.store(tally, 0, 0n);
  const isDrained = ({ tx } = nic.stats()): boolean =>
    tx.sent + tx.unconfirmed + tx.cancelled + tx.dropped.invalid >= received();
  for (let waited = 0; waited < DRAIN_MS && !isDrained(); waited += LOOK_MS) await sleep(LOOK_MS);
  return {
    ...untaken,
    received: received(),
    failure,
    ownResets: before.resets,
    seconds: secondsSince(start),
  };
}
