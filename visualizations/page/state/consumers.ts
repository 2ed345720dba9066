// Lists the application's consumers, by merging the lists that the RX queues report.
import type { SampleRecord } from '../../../src/devtools/trace/records.js';
import { RETAINED } from '../../../src/streams/rx/queue.js';
import type { ViewState } from './view-state.js';
import { isMostlyHeld, type PressureSymptoms } from './pressure.js';

export interface ConsumerSummary {
  readonly name: string;
  /** The number of consumers upstream of this one in its pipeline. */
  readonly depth: number;
  /** The number of values queued for the consumer. */
  readonly waiting: number;
  /** Whether the consumer transmits its values, as `sendAll` does. */
  readonly sends: boolean;
  /** The indexes of the RX queues that feed the consumer. */
  readonly queues: number[];
  /** The indexes of the RX queues that the consumer is backpressuring. */
  readonly holds: number[];
  /** The names of the worker threads that the consumer runs on. */
  readonly threads: string[];
}

/** A consumer that runs under one name on several queues or threads is listed once. */
export function consumersAt(view: ViewState): ConsumerSummary[] {
  const { sample, recent, state } = view;
  const found = new Map<string, ConsumerSummary & { waitingOn: Map<string, number> }>();
  for (const [index, { thread }] of sample?.queues.entries() ?? []) {
    const isHeld = state === 'running' && isMostlyHeld(view, index, 'rx');
    // A consumer may release the queue just as it is sampled, so look at recent samples too.
    const holders = isHeld
      ? recent.map((each) => consumersOfQueue(each, index).filter(({ holds }) => holds))
      : [];
    const holding = holders.find(({ length }) => length > 0)?.map(({ key }) => key) ?? [];
    for (const { key, name, depth, waiting, sends } of consumersOfQueue(sample!, index)) {
      const blank = { name, depth, sends, waiting: 0, queues: [], holds: [], threads: [] };
      const consumer = found.get(key) ?? { ...blank, waitingOn: new Map<string, number>() };
      found.set(key, consumer);
      consumer.queues.push(index);
      if (holding.includes(key)) consumer.holds.push(index);
      if (thread !== undefined && !consumer.threads.includes(thread)) consumer.threads.push(thread);
      // A consumer of several queues reports its whole backlog to each, so count it once a thread.
      const where = name === RETAINED ? `${index}` : (thread ?? '');
      consumer.waitingOn.set(where, Math.max(waiting, consumer.waitingOn.get(where) ?? 0));
    }
  }
  return [...found.values()].map(({ waitingOn, ...consumer }) => ({
    ...consumer,
    waiting: [...waitingOn.values()].reduce((sum, each) => sum + each, 0),
  }));
}

/**
 * Finds a consumer that backpressures RX because it is slow itself. While TX is backpressured, a
 * `sendAll` does not count, because it only passes that pressure on.
 */
export function slowConsumer(
  view: ViewState,
  { txHeld }: PressureSymptoms,
): ConsumerSummary | undefined {
  return consumersAt(view).find(({ holds, sends }) => holds.length > 0 && !(sends && txHeld));
}

interface QueueConsumer {
  /** Identifies the consumer across queues: its name, after the names of those upstream of it. */
  readonly key: string;
  readonly name: string;
  readonly depth: number;
  readonly waiting: number;
  readonly holds: boolean;
  readonly sends: boolean;
}

function consumersOfQueue(sample: SampleRecord, index: number): QueueConsumer[] {
  const list: QueueConsumer[] = [];
  const { rx, thread } = sample.queues[index] ?? {};
  for (const { name: own, waiting, holds, sends = false, after = -1 } of rx?.consumers ?? []) {
    // List all workers' `values$` as one consumer, or they would crowd out the application's own.
    const name = own === `values$ of ${thread}` ? 'values$' : own;
    const depth = (list[after]?.depth ?? -1) + 1;
    list.push({ key: `${list[after]?.key ?? ''}/${name}`, name, depth, waiting, holds, sends });
  }
  return list;
}
