// Works out what the page shows of a device, from its records taken one at a time.
import type { DeviceSampleRecord } from '../../../src/devtools/trace/device-records.js';
import { isDeviceRecord } from '../../../src/devtools/trace/device-text.js';
import type { TraceRecord } from '../../../src/devtools/trace/records.js';
import { formatRounded } from '../format.js';
import type { ChartState } from './chart.js';
import { deviceChartOf } from './device-chart.js';
import { narrateDevice } from './device-narration.js';
import { queueCardsOf, type DeviceQueueCard } from './device-queues.js';
import { IncidentList, type Incident } from './incidents.js';
import type { Narration } from './narration.js';

export interface DeviceView {
  readonly state: string | undefined;
  /** The facts for the page's header, such as the queue format. */
  readonly facts: readonly string[];
  readonly narration: Narration;
  readonly chart: ChartState;
  readonly queues: readonly DeviceQueueCard[];
  /** Set if the queues are gone: when they were last sampled. */
  readonly queuesSeenAt: number | undefined;
  /** The device's frame counters, in words. */
  readonly totals: string;
  /** Faults and findings, newest first. */
  readonly incidents: readonly Incident[];
}

const RATE_WINDOW_MS = 950;

export class DeviceTracker {
  #isDevice = false;
  #state: string | undefined;
  #previous: string | undefined;
  #cause: string | undefined;
  #hasClient: boolean | undefined;
  #hasEnded = false;
  #sample: DeviceSampleRecord | undefined;
  /** The samples of the last second in which the same queues existed, newest first. */
  #recent: DeviceSampleRecord[] = [];
  #areQueuesGone = false;
  /** The queues that have stopped or been destroyed since the latest sample, by name. */
  readonly #changes = new Map<string, string>();
  readonly #incidents = new IncidentList();

  get isDown(): boolean {
    return this.#state !== undefined && this.#state !== 'running';
  }

  push(record: TraceRecord, index: number): void {
    this.#hasEnded = record.type === 'end';
    if (!isDeviceRecord(record)) return;
    this.#isDevice = true;
    this.#incidents.push(record, index);
    if (record.type === 'state') this.#enter(record.state, record.cause);
    if (record.type === 'device') this.#takeSample(record);
    if (record.type === 'queue') this.#changes.set(record.queue, record.change);
    if (record.type === 'client' && ['connected', 'disconnected'].includes(record.change))
      this.#hasClient = record.change === 'connected';
  }

  view(hasStopped: boolean): DeviceView | undefined {
    if (!this.#isDevice) return undefined;
    const [state, sample, hasClient] = [this.#state, this.#sample, this.#hasClient];
    const queues = queueCardsOf(this.#recent, this.#changes, this.#areQueuesGone);
    const seen = this.#areQueuesGone ? this.#recent[0] : undefined;
    const incidents = this.#incidents.newestFirst;
    return {
      state,
      facts: [
        "The device's side",
        sample?.format ?? this.#recent[0]?.format,
        sample && `link ${sample.linkUp ? 'up' : 'down'}`,
        hasClient !== undefined && (hasClient ? 'a client is connected' : 'no client'),
      ].filter((fact) => typeof fact === 'string'),
      narration: narrateDevice({
        state,
        cause: this.#cause,
        linkUp: sample?.linkUp,
        queues: seen ? [] : queues,
        incidents,
        hasEnded: hasStopped || this.#hasEnded,
      }),
      chart: deviceChartOf(state, this.#previous),
      queues,
      queuesSeenAt: seen?.at,
      totals: sample ? describeTotals(sample) : '',
      incidents,
    };
  }

  #enter(state: string, cause: string | undefined): void {
    [this.#previous, this.#state, this.#cause] = [this.#state, state, cause];
    if (!['running', 'resetRequested', 'resetting'].includes(state)) this.#areQueuesGone = true;
  }

  #takeSample(sample: DeviceSampleRecord): void {
    // The record of this change of state is missing, so neither its cause nor its source is known.
    if (sample.state !== this.#state) {
      this.#enter(sample.state, undefined);
      this.#previous = undefined;
    }
    this.#sample = sample;
    if (sample.queues.length === 0) {
      this.#areQueuesGone = true;
      return;
    }
    // A new queue counts from zero, so a rate never spans a change of the queues.
    const earlier = this.#areQueuesGone || this.#changes.size > 0 ? [] : this.#recent;
    const tooOld = earlier.findIndex(({ at }) => sample.at - at >= RATE_WINDOW_MS);
    this.#recent = [sample, ...earlier.slice(0, tooOld + 1 || undefined)];
    this.#areQueuesGone = false;
    this.#changes.clear();
  }
}

function describeTotals({ transmitted, received, dropped }: DeviceSampleRecord): string {
  const drops = Object.entries(dropped)
    .filter(([, count]) => count > 0)
    .map(([reason, count]) => `${formatRounded(count)} dropped (${reason})`);
  const frames = [
    `${formatRounded(transmitted)} frames left`,
    `${formatRounded(received)} arrived`,
  ];
  return [...frames, ...drops].join(' · ');
}
