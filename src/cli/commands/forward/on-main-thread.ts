import { setTimeout as sleep } from 'node:timers/promises';
import type { OpenedNic } from '../../shared/device.js';
import { secondsSince, startDeadline, warnIfSilent, type LimitFlags } from '../../shared/limits.js';
import { count, printNote, showProgress } from '../../shared/output.js';
import { Forwarder } from './forwarder.js';
import { untakenFrom, type Pumped } from './summary.js';

/** How long waiting frames have to leave after the stop. With the link down they never would. */
export const DRAIN_MS = 1000;
const LOOK_MS = 2;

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
  const admit = (count: number): number => {
    const taken = Math.min(count, limit - received);
    if ((received += taken) === limit) stop();
    return taken;
  };

  // A flow keeps to one RX queue, and so to one TX queue.
  const forwarders = sources.flatMap((source) => {
    const { tx: queues } = (source === input ? output : input).nic;
    return queues.map((tx, at) => {
      const rx = source.nic.rx.filter(({ index }) => index % queues.length === at);
      return new Forwarder({ rx, tx, admit, onError: fail });
    });
  });
  const isDrained = (): boolean =>
    !forwarders.some(({ isBehind }) => isBehind) &&
    [input, output].every(({ nic }) => nic.stats().tx.inFlight === 0);
  const [from, to] = [input.nic.info.device, output.nic.info.device];
  void printNote(`Forwarding ${from} ${bothWays ? '<>' : '>'} ${to}. Ctrl-C stops.`);
  if (!bothWays) void warnIfSilent(input);
  const hideProgress = showProgress(() => `received ${count(received)}`);
  await stopped;
  for (const forwarder of forwarders) forwarder.stop();
  const untaken = untakenFrom(sources);
  let giveUpAt = Infinity;
  const hurry = (): void => void (giveUpAt = Math.min(giveUpAt, performance.now() + DRAIN_MS));
  void deadline.reached.then(hurry);
  while (!isDrained() && performance.now() < giveUpAt) {
    if (failure) hurry();
    await sleep(LOOK_MS);
  }
  hideProgress();
  deadline.cancel();
  return { ...untaken, received, failure, seconds: secondsSince(start) };
}
