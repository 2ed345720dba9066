// Opens the driver on a model, and coordinates the two. A device cannot see whether an application
// has subscribed, or how far the driver has read, but a wire that replays a file needs both.
import type { Nic } from '../nic/nic.js';
import { openNic, supervisorOf } from '../nic/open.js';
import type { NicOptions } from '../nic/options.js';
import type { QueueSet } from '../streams/queue-set.js';
import type { PairSnapshot } from '../streams/queue.js';
import { disposable } from '../util/disposable.js';
import { hasCode } from '../util/errors.js';
import type { Model } from '../model/model.js';

const LOOK_MS = 2;

type Driven<M> = AsyncDisposable & {
  readonly nic: Nic;
  readonly model: M;
  readonly wireEnded: Promise<void>;
  close(): Promise<void>;
};

export async function driveDevice(name: string, options: NicOptions): Promise<Driven<undefined>> {
  const nic = await openNic(name, options);
  const wireEnded = new Promise<void>(() => {});
  return disposable({ nic, model: undefined, wireEnded, close: () => nic.close() });
}

/** Opens a NIC on `model`, and closes the model if the NIC does not open. */
export async function driveModel(
  model: Model,
  options: NicOptions,
  waitsForAudience: boolean,
): Promise<Driven<Model>> {
  model.holdWire(waitsForAudience);
  const nic = await openNic(model, options).catch(async (error: unknown) => {
    await model.close();
    throw error;
  });
  const { queues } = supervisorOf('A wire', nic);
  const until = (holds: () => boolean): Promise<void> =>
    poll(queues, () => nic.state === 'running' && holds());
  if (waitsForAudience) void until(() => hasAudience(queues)).then(() => model.holdWire(false));

  const allRead = (): Promise<void> => until(watchReading(queues));
  const wireEnded = model.wireEnded.then(allRead, async (error: unknown) => {
    // The frames before the damaged part of the capture are valid, so deliver them first.
    if (hasCode(error, 'bad-capture')) await allRead();
    throw error;
  });
  wireEnded.catch(() => {});
  return disposable({
    nic,
    model,
    wireEnded,
    close: () => nic.close().finally(() => model.close()),
  });
}

/** Resolves once `condition` is true, and never settles if the NIC closes or fails first. */
function poll({ clock, ending$ }: QueueSet, holds: () => boolean): Promise<void> {
  return new Promise((resolve) => {
    const look = (): void => {
      if (holds()) {
        ending.unsubscribe();
        resolve();
      } else timer = clock.setTimeout(look, LOOK_MS);
    };
    let timer = clock.setTimeout(look, 0);
    const stop = (): void => clock.clearTimeout(timer);
    const ending = ending$.subscribe({ next: stop, error: stop });
  });
}

/** Whether anything receives packets. A worker always subscribes before it is given a queue. */
function hasAudience({ packets, rx, localPairs, count }: QueueSet): boolean {
  return (
    packets.count > 0 ||
    localPairs.length < count ||
    rx.some((queue) => queue.packets.count + queue.bursts.count > 0)
  );
}

/** Returns a test of whether the application has been given all packets in the RX rings. */
function watchReading(queues: QueueSet): () => boolean {
  const reports: Set<PairSnapshot>[] = [];
  const isRead = (index: number): boolean => {
    const pair = queues.snapshotOf(index);
    const seen = (reports[index] ??= new Set());
    // Wait for a worker's third report: the first is old, and the second may have been in transit.
    if (pair.thread !== undefined && seen.size < 3 && seen.add(pair).size < 3) return false;
    const { state, backlog, rings } = pair.rx;
    return state !== 'stopped' && backlog === 0 && rings.every(({ ready }) => ready === 0);
  };
  return () => Array.from({ length: queues.count }, (_, index) => isRead(index)).every(Boolean);
}
