import { setTimeout as sleep } from 'node:timers/promises';
import { takeUntil, takeWhile } from 'rxjs';
import type { OpenedNic } from '../device.js';
import { secondsSince, startDeadline, warnIfSilent, type LimitFlags } from '../limits.js';
import { count, printNote, showProgress } from '../output.js';
import { untakenFrom, type Pumped } from './summary.js';

/** How long waiting frames have to leave after the stop. With the link down they never would. */
export const DRAIN_MS = 1000;

export async function pump(
  input: OpenedNic,
  output: OpenedNic,
  flags: LimitFlags & { readonly bothWays?: boolean },
): Promise<Pumped> {
  const { bothWays = false, count: limit = Infinity } = flags;
  const sources = bothWays ? [input, output] : [input];
  const start = performance.now();
  const deadline = startDeadline(flags);
  let received = 0;
  let failure: Error | undefined;
  let stop!: () => void;
  const stopped = new Promise<void>((resolve) => (stop = resolve));
  const fail = (error: Error): void => {
    failure ??= error;
    stop();
  };
  void deadline.reached.then(stop);
  Promise.all(sources.map(({ wireEnded }) => wireEnded)).then(stop, fail);
  output.wireEnded.catch(fail);
  // Both directions share --count.
  const admit = (): boolean => {
    if (received === limit) return false;
    if (++received === limit) stop();
    return true;
  };

  const sending = Promise.all(
    sources.map((source) => {
      const packets$ = source.nic.packets$.pipe(takeUntil(stopped), takeWhile(admit));
      const { nic } = source === input ? output : input;
      return nic.sendAll(packets$, { invalid: 'drop' }).catch(fail);
    }),
  );
  const [from, to] = [input.nic.info.device, output.nic.info.device];
  void printNote(`Forwarding ${from} ${bothWays ? '<>' : '>'} ${to}. Ctrl-C stops.`);
  if (!bothWays) void warnIfSilent(input);
  const hideProgress = showProgress(() => `received ${count(received)}`);
  await Promise.race([sending, stopped]);
  const untaken = untakenFrom(sources);
  const hurry = failure ? Promise.resolve() : deadline.reached;
  await Promise.race([sending, hurry.then(() => sleep(DRAIN_MS, undefined, { ref: false }))]);
  hideProgress();
  deadline.cancel();
  return { ...untaken, received, failure, seconds: secondsSince(start) };
}
