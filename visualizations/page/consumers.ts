// The application's consumers, gathered from what each RX queue says of its own.
import type { SampleRecord } from '../../src/devtools/trace/records.js';
import { RETAINED } from '../../src/streams/rx/queue.js';
import type { Moment } from './view-state.js';
import { isMostlyHeld, type Pressure } from './pressure.js';

export interface Consumer {
  readonly name: string;
  /** How many others it comes after. */
  readonly depth: number;
  readonly waiting: number;
  readonly sends: boolean;
  /** The RX queues that feed it, and those of them that it holds back. */
  readonly queues: number[];
  readonly holds: number[];
  /** The workers that it runs on. */
  readonly threads: string[];
}

/** One that runs on several queues or threads under one name is listed once. */
export function consumersAt(moment: Moment): Consumer[] {
  const { sample, recent, state } = moment;
  const found = new Map<string, Consumer & { waitingOn: Map<string, number> }>();
  for (const [index, { thread }] of sample?.queues.entries() ?? []) {
    const isHeld = state === 'running' && isMostlyHeld(moment, index, 'rx');
    // It may have let go for the instant of this sample.
    const holders = isHeld
      ? recent.map((each) => listOf(each, index).filter(({ holds }) => holds))
      : [];
    const holding = holders.find(({ length }) => length > 0)?.map(({ key }) => key) ?? [];
    for (const { key, name, depth, waiting, sends } of listOf(sample!, index)) {
      const blank = { name, depth, sends, waiting: 0, queues: [], holds: [], threads: [] };
      const consumer = found.get(key) ?? { ...blank, waitingOn: new Map<string, number>() };
      found.set(key, consumer);
      consumer.queues.push(index);
      if (holding.includes(key)) consumer.holds.push(index);
      if (thread !== undefined && !consumer.threads.includes(thread)) consumer.threads.push(thread);
      // A consumer of several queues tells each of them of all that waits for it.
      const where = name === RETAINED ? `${index}` : (thread ?? '');
      consumer.waitingOn.set(where, Math.max(waiting, consumer.waitingOn.get(where) ?? 0));
    }
  }
  return [...found.values()].map(({ waitingOn, ...consumer }) => ({
    ...consumer,
    waiting: [...waitingOn.values()].reduce((sum, each) => sum + each, 0),
  }));
}

/** One that holds RX back for a reason of its own. A `sendAll` only passes on the pressure of TX. */
export function slowConsumer(moment: Moment, { txHeld }: Pressure): Consumer | undefined {
  return consumersAt(moment).find(({ holds, sends }) => holds.length > 0 && !(sends && txHeld));
}

interface Listed {
  /** The same on every queue. */
  readonly key: string;
  readonly name: string;
  readonly depth: number;
  readonly waiting: number;
  readonly holds: boolean;
  readonly sends: boolean;
}

function listOf(sample: SampleRecord, index: number): Listed[] {
  const list: Listed[] = [];
  const { rx, thread } = sample.queues[index] ?? {};
  for (const { name: own, waiting, holds, sends = false, after = -1 } of rx?.consumers ?? []) {
    // Or sixteen workers' would crowd out the application's own consumers.
    const name = own === `values$ of ${thread}` ? 'values$' : own;
    const depth = (list[after]?.depth ?? -1) + 1;
    list.push({ key: `${list[after]?.key ?? ''}/${name}`, name, depth, waiting, holds, sends });
  }
  return list;
}
