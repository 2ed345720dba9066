import { setTimeout as sleep } from 'node:timers/promises';
import type { OpenedNic } from '../../shared/device.js';
import { secondsSince, startDeadline, warnIfNoWire, type LimitFlags } from '../../shared/limits.js';
import { formatCount, printNote, showProgress } from '../../shared/output.js';
import { BurstForwarder } from './forwarder.js';
import { undeliveredCounts, type ForwardResult } from './summary.js';

/** How long pending frames get to leave after a stop. With the link down, they never would. */
export const DRAIN_MS = 1000;
const DRAIN_POLL_MS = 2;

export async function forwardOnMainThread(
  input: OpenedNic,
  output: OpenedNic,
  flags: LimitFlags & { readonly bothWays?: boolean },
): Promise<ForwardResult> {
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

  // Each RX queue feeds one TX queue, so the packets of a flow stay in order.
  const forwarders = sources.flatMap((source) => {
    const { tx: queues } = (source === input ? output : input).nic;
    return queues.map((tx, at) => {
      const rx = source.nic.rx.filter(({ index }) => index % queues.length === at);
      return new BurstForwarder({ rx, tx, admit, onError: fail });
    });
  });
  const isDrained = (): boolean =>
    !forwarders.some(({ hasBacklog }) => hasBacklog) &&
    [input, output].every(({ nic }) => nic.stats().tx.inFlight === 0);
  const [from, to] = [input.nic.info.device, output.nic.info.device];
  void printNote(`Forwarding ${from} ${bothWays ? '<>' : '>'} ${to}. Ctrl-C stops.`);
  if (!bothWays) void warnIfNoWire(input);
  const hideProgress = showProgress(() => `received ${formatCount(received)}`);
  await stopped;
  for (const forwarder of forwarders) forwarder.stop();
  const undelivered = undeliveredCounts(sources);
  let giveUpAt = Infinity;
  const startDrainTimeout = (): void =>
    void (giveUpAt = Math.min(giveUpAt, performance.now() + DRAIN_MS));
  void deadline.reached.then(startDrainTimeout);
  while (!isDrained() && performance.now() < giveUpAt) {
    if (failure) startDrainTimeout();
    await sleep(DRAIN_POLL_MS);
  }
  hideProgress();
  deadline.cancel();
  return { ...undelivered, received, failure, seconds: secondsSince(start) };
}
