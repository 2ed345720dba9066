// Follows the records of the latest reset. Resets after failed restarts are part of the first one.
import type { RecordOf, SampleRecord } from '../../../src/devtools/trace/records.js';

/** Each count is undefined until the records give it, and they may never do so. */
export interface ResetProgress {
  readonly began: RecordOf<'transition'>;
  /** The transition to `running`, `failed` or `closing`. Undefined while the reset is under way. */
  readonly ended?: RecordOf<'transition'>;
  /** The probe of the next NIC, if one has been opened since. */
  readonly replaced?: RecordOf<'transition'>;
  readonly sent?: number;
  readonly unconfirmed?: number;
  /** The frames that the device never had. They are cancelled if the NIC does not run again. */
  readonly waiting?: number;
  readonly kept?: number;
  /** The packets that the device dropped, from when it lost its queues to the end of the reset. */
  readonly dropped?: number;
}

/** A sample has the counters at a transition only if it follows within this time. */
const SAME_MOMENT_MS = 50;

export class ResetTracker {
  reset: ResetProgress | undefined;
  /** The transition into the current top-level state, until a sample has followed it. */
  #unsampled: RecordOf<'transition'> | undefined;
  /** The first sample since the NIC last entered `running`. */
  #runningSample: SampleRecord | undefined;
  /** The counters when the reset began. Undefined once its counts are final. */
  #start: { readonly sample: SampleRecord; readonly droppedEarlier: number } | undefined;

  /** Takes a transition to another top-level state. */
  enter(transition: RecordOf<'transition'>): void {
    const { reset } = this;
    const { state } = transition;
    this.#unsampled = transition;
    if (state === 'running' || state === 'probing') this.#runningSample = undefined;
    if (state === 'resetting' && (!reset || reset.ended || reset.replaced)) {
      [this.reset, this.#start] = [{ began: transition }, undefined];
    } else if (reset && state === 'probing') {
      [this.reset, this.#start] = [{ ...reset, replaced: reset.replaced ?? transition }, undefined];
    } else if (this.#isUnderWay && ['running', 'failed', 'closing'].includes(state)) {
      this.reset = { ...reset!, ended: transition, dropped: undefined };
    }
  }

  confirm({ sent, unconfirmed, waiting, kept }: RecordOf<'reset'>): void {
    const { reset } = this;
    if (!reset || !this.#isUnderWay) return;
    this.reset = {
      ...reset,
      sent: (reset.sent ?? 0) + sent,
      unconfirmed: (reset.unconfirmed ?? 0) + unconfirmed,
      waiting,
      kept,
    };
  }

  sample(sample: SampleRecord, state: string | undefined): void {
    const entry = this.#unsampled;
    const entered = entry && sample.at - entry.at < SAME_MOMENT_MS ? entry : undefined;
    this.#unsampled = undefined;
    if (state === 'running') this.#runningSample ??= sample;
    if (entered && entered === this.reset?.began) {
      // A device that was reset without warning has been dropping packets since before it was found.
      const droppedEarlier = noQueueOf(sample) - noQueueOf(this.#runningSample ?? sample);
      this.#start = { sample, droppedEarlier };
    }
    const [reset, start] = [this.reset, this.#start];
    if (!reset || !start) return;

    const [before, now] = [start.sample.deviceDropped, sample.deviceDropped];
    if (before !== undefined && now !== undefined && (!reset.ended || entered === reset.ended))
      this.reset = { ...reset, dropped: now - before + start.droppedEarlier };
    if (state === 'failed' || state === 'closed') {
      // The driver settled its frames with no confirmed reset, so only the totals have the counts.
      const growth = (reason: string): number =>
        (sample.txDropped[reason] ?? 0) - (start.sample.txDropped[reason] ?? 0);
      const [unconfirmed, waiting] = [growth('unconfirmed'), growth('cancelled')];
      this.reset = { ...this.reset!, unconfirmed, waiting };
    }
    if (reset.ended && state !== 'closing') this.#start = undefined;
  }

  get #isUnderWay(): boolean {
    return this.reset !== undefined && !this.reset.ended && !this.reset.replaced;
  }
}

function noQueueOf({ rxDropped }: SampleRecord): number {
  return rxDropped.noQueue ?? 0;
}
