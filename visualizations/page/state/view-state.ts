// Works out the NIC's state from its records, taken one at a time. It cannot see a later record.
import { nameOfState } from '../../../src/devtools/trace/event-text.js';
import type {
  InfoRecord,
  RecordOf,
  SampleRecord,
  TraceRecord,
} from '../../../src/devtools/trace/records.js';
import type { PairSnapshot, QueueSnapshot } from '../../../src/streams/queue.js';
import { rateBetween, slideWindow, type Counter } from './rates.js';
import { ResetTracker, type ResetProgress } from './reset-tracker.js';

export interface ViewState {
  readonly at: number;
  /** The time of the first record. */
  readonly origin: number;
  readonly info: InfoRecord | undefined;
  /** The top-level state. */
  readonly state: string | undefined;
  /** The active leaf states. */
  readonly states: readonly string[];
  /** The latest transition. */
  readonly transition: RecordOf<'transition'> | undefined;
  /** The path of the state that the latest transition left. */
  readonly from: string | undefined;
  /** Whether this NIC has failed, even if it has been closed since. */
  readonly hasFailed: boolean;
  /** The link as the driver last saw it. Undefined until it has looked. */
  readonly linkUp: boolean | undefined;
  /** The latest sample, corrected for the events since. A NIC that has just started has none. */
  readonly sample: SampleRecord | undefined;
  /** The latest sample as it was taken, for its running totals. */
  readonly totals: SampleRecord | undefined;
  /** The samples over which rates are averaged, newest first. */
  readonly recent: readonly SampleRecord[];
  /** Whether the `recent` samples span any time. If they do not, no rate is known. */
  readonly hasRates: boolean;
  /** Returns a counter's growth per second over the `recent` samples, or 0 if it is not known. */
  readonly rate: (counter: Counter) => number;
  readonly reset: ResetProgress | undefined;
  /** Whether the queues are still working off what waited during the reset. */
  readonly isRecovering: boolean;
  /** Whether some records from before this point are gone. */
  readonly hasGaps: boolean;
}

/** Queues that are still backed up this long after a reset are under backpressure of their own. */
const MAX_RECOVERY_MS = 1000;
const LINK = 'nic.running.link.';

export class NicTracker {
  #at = 0;
  #origin: number | undefined;
  #info: InfoRecord | undefined;
  #state: string | undefined;
  #states: readonly string[] = [];
  #transition: RecordOf<'transition'> | undefined;
  #previous: RecordOf<'transition'> | undefined;
  #hasFailed = false;
  #linkUp: boolean | undefined;
  #sample: SampleRecord | undefined;
  /** Whether a confirmed reset has freed the rings that `#sample` shows. */
  #areRingsGone = false;
  #recent: readonly SampleRecord[] = [];
  readonly #resets = new ResetTracker();
  #recoveryEndsAt = -Infinity;
  #hasGaps = false;

  push(record: TraceRecord): void {
    this.#origin ??= record.at;
    this.#at = record.at;
    switch (record.type) {
      case 'info':
        this.#info = record;
        break;
      case 'transition':
        this.#takeTransition(record);
        break;
      case 'sample':
        this.#takeSample(record);
        break;
      case 'link':
        this.#linkUp = record.up;
        // Rates from before the link changed say nothing about the traffic now.
        this.#recent = this.#recent.slice(0, 1);
        this.#states = this.#states.map((path) =>
          path.startsWith(LINK) ? LINK + (record.up ? 'up' : 'down') : path,
        );
        break;
      case 'reset':
        this.#areRingsGone = true;
        this.#resets.confirm(record);
        break;
      case 'note':
        if (record.missing) [this.#hasGaps, this.#recent] = [true, []];
        break;
      default:
    }
  }

  /** Whether the NIC is not running, or a queue is held for a reason other than a recent reset. */
  get trouble(): 'down' | 'held' | undefined {
    if (this.#state !== 'running') return this.#state === undefined ? undefined : 'down';
    const isAnyHeld = this.#recent[0]?.queues.some(({ rx, tx }) => isHeld(rx) || isHeld(tx));
    return isAnyHeld && !this.#isRecovering ? 'held' : undefined;
  }

  get view(): ViewState {
    const recent = this.#recent;
    const [last, first] = [recent[0], recent.at(-1)];
    return {
      at: this.#at,
      origin: this.#origin ?? 0,
      info: this.#info,
      state: this.#state,
      states: this.#states,
      transition: this.#transition,
      from: this.#previous && `nic.${nameOfState(this.#previous)}`,
      hasFailed: this.#hasFailed,
      linkUp: this.#linkUp,
      sample: this.#state === 'running' ? last : this.#stoppedSample(),
      totals: this.#sample,
      recent,
      hasRates: first !== undefined && last!.at > first.at,
      rate: (counter) => (first ? rateBetween(first, last!, counter) : 0),
      reset: this.#resets.reset,
      isRecovering: this.#isRecovering,
      hasGaps: this.#hasGaps,
    };
  }

  get #isRecovering(): boolean {
    return this.#state === 'running' && this.#at < this.#recoveryEndsAt;
  }

  #takeTransition(transition: RecordOf<'transition'>): void {
    const { state, at } = transition;
    // A NIC keeps only its latest events, so a recording that starts late may lack the probe.
    if (this.#transition === undefined && state !== 'probing') this.#hasGaps = true;
    [this.#previous, this.#transition] = [this.#transition, transition];
    this.#states = [state === 'running' ? `${LINK}unknown` : `nic.${nameOfState(transition)}`];
    if (state === this.#state && state !== 'running') return;
    // A rate never spans a start or a stop, or the drops of a reset would pass for backpressure.
    if (state === 'running' || this.#state === 'running' || state === 'probing') this.#recent = [];
    if (state === 'probing')
      [this.#previous, this.#sample, this.#linkUp, this.#hasFailed] = [
        undefined,
        undefined,
        undefined,
        false,
      ];
    if (state === 'failed') this.#hasFailed = true;
    this.#state = state;
    this.#resets.enter(transition);
    const endsReset = this.#resets.reset?.ended === transition;
    this.#recoveryEndsAt = endsReset ? at + MAX_RECOVERY_MS : -Infinity;
  }

  #takeSample(sample: SampleRecord): void {
    const { states, queues } = sample;
    this.#state = this.#transition?.state ?? states[0]?.split('.')[1];
    [this.#sample, this.#states, this.#areRingsGone] = [sample, states, false];
    if (states.includes(`${LINK}up`)) this.#linkUp = true;
    if (states.includes(`${LINK}down`)) this.#linkUp = false;
    if (this.#isRecovering && queues.every(({ rx, tx }) => isClear(rx) && isClear(tx)))
      [this.#recoveryEndsAt, this.#recent] = [-Infinity, []];
    this.#recent = slideWindow(this.#recent, sample);
    this.#resets.sample(sample, this.#state);
  }

  /** Queues run only in the state `running`, whatever an older sample says. */
  #stoppedSample(): SampleRecord | undefined {
    const hasRings = !this.#areRingsGone && !['failed', 'closed'].includes(this.#state!);
    const stop = (queue: QueueSnapshot): QueueSnapshot => ({
      ...queue,
      state: 'stopped',
      ...(!hasRings && { rings: [], credit: undefined }),
    });
    const stopPair = (pair: PairSnapshot): PairSnapshot => ({
      ...pair,
      rx: stop(pair.rx),
      tx: stop(pair.tx),
    });
    return this.#sample && { ...this.#sample, queues: this.#sample.queues.map(stopPair) };
  }
}

export function isHeld({ state }: QueueSnapshot): boolean {
  return state === 'backpressured' || state === 'stalled';
}

function isClear(queue: QueueSnapshot): boolean {
  return !isHeld(queue) && queue.backlog === 0;
}
