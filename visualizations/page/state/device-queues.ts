// Works out a card for each of a device's queues, with its rates.
import type { DeviceSampleRecord } from '../../../src/devtools/trace/device-records.js';
import { nameOfQueue } from '../../../src/devtools/trace/device-text.js';
import type { DeviceQueueSnapshot } from '../../../src/model/activity.js';

export interface DeviceQueueCard extends DeviceQueueSnapshot {
  readonly name: string;
  /** Each counter's growth per second, if two samples of this queue give it. */
  readonly rates: Readonly<Record<'used' | 'doorbells' | 'interrupts', number>> | undefined;
}

/** `samples` are newest first. `changes` has what happened to each queue since the newest. */
export function queueCardsOf(
  samples: readonly DeviceSampleRecord[],
  changes: ReadonlyMap<string, string>,
  areGone: boolean,
): DeviceQueueCard[] {
  const [last, first] = [samples[0], samples.at(-1)];
  if (last === undefined || first === undefined) return [];
  const seconds = areGone ? 0 : (last.at - first.at) / 1000;
  return last.queues
    .map((queue): DeviceQueueCard => {
      const name = nameOfQueue(queue);
      const before = first.queues.find((each) => nameOfQueue(each) === name);
      const rate = (counter: 'used' | 'doorbells' | 'interrupts'): number =>
        ((queue[counter] - before![counter]) >>> 0) / seconds;
      const rates =
        before && seconds > 0
          ? { used: rate('used'), doorbells: rate('doorbells'), interrupts: rate('interrupts') }
          : undefined;
      const isStopped = queue.isStopped || changes.get(name) === 'stopped';
      return { ...queue, name, rates, isStopped };
    })
    .filter(({ name }) => areGone || changes.get(name) !== 'destroyed')
    .toSorted((a, b) => a.id - b.id || a.direction.localeCompare(b.direction));
}
