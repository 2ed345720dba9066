// Chooses the TX queue for each frame, and joins the queues' backpressure into the NIC's.
import { BehaviorSubject, distinctUntilChanged, map, type Observable } from 'rxjs';
import type { TxSegment } from '../../hw/datapath/frames.js';
import type { SendCallback, SendStatus } from '../../hw/datapath/rings.js';
import { flowHash } from '../../packet/flow-hash.js';
import { isolate } from '../backpressure/multicast.js';
import { Valve } from '../backpressure/valve.js';
import type { TxStream } from './queue.js';

/** Takes the frames of a thread that has no queue of its own. */
export interface TxFallback {
  readonly valve: Valve;
  enqueue(segments: TxSegment[], callback: SendCallback): void;
}

export class TxRouter {
  /** Every TX queue that has ever been in use. */
  readonly all: TxStream[] = [];
  /** The queues that are in use now, and that this thread serves. */
  local: readonly TxStream[] = [];
  /** Open while every local queue has room. */
  readonly valve = new Valve();

  #fallback: TxFallback | undefined;
  readonly #valveChanges = new BehaviorSubject<void>(undefined);
  // Each subscriber reads the valve afresh, since an earlier subscriber may have changed it.
  readonly pressure$: Observable<boolean> = isolate(this.#valveChanges).pipe(
    map(() => !this.valve.open),
    distinctUntilChanged(),
  );

  /** Whether a frame has anywhere to go. */
  get canRoute(): boolean {
    return this.local.length > 0 || this.#fallback !== undefined;
  }

  setFallback(fallback: TxFallback | undefined): void {
    this.#fallback = fallback;
    fallback?.valve.changes$.subscribe(() => this.updatePressure());
    this.updatePressure();
  }

  add(queue: TxStream): void {
    queue.valve.changes$.subscribe(() => this.updatePressure());
    this.all.push(queue);
  }

  /** `chosen` is the queue that the application sent on, if it named one. */
  enqueue(segments: TxSegment[], callback: SendCallback, chosen?: TxStream): void {
    const queue = this.#queueFor(segments[0]!.bytes, chosen);
    if (queue === undefined) return this.#passOn(segments, callback);
    const combined = segments.length === 1 ? callback : combinedCallback(callback, segments.length);
    for (const { bytes, offload } of segments)
      queue.enqueue({ bytes, offload, callback: combined, chosen });
  }

  /** Counts settled frames, but only on the queues whose progress could release a held source. */
  settled(chosen: TxStream | undefined): number {
    const isOwn = chosen !== undefined && this.local.includes(chosen);
    const queues = isOwn ? [chosen] : this.all.filter(({ valve }) => !valve.open);
    return queues.reduce((sum, { counters }) => sum + counters.sent + counters.unconfirmed, 0);
  }

  /** Moves waiting frames to the queue that their flow now uses, to keep each flow in order. */
  rebalance(): void {
    for (const frame of this.all.flatMap((queue) => queue.takeWaiting())) {
      const queue = this.#queueFor(frame.bytes, frame.chosen);
      if (queue) queue.addWaiting(frame);
      else this.#passOn([{ bytes: frame.bytes, offload: frame.offload }], frame.callback);
    }
  }

  updatePressure(): void {
    const outlets = this.local.length > 0 || !this.#fallback ? this.local : [this.#fallback];
    this.valve.set(outlets.every(({ valve }) => valve.open));
    // Frames for a removed queue go to the others, so its valve must follow theirs.
    for (const queue of this.all) if (!this.local.includes(queue)) queue.valve.set(this.valve.open);
    this.#valveChanges.next();
  }

  completePressure(): void {
    this.#valveChanges.complete();
  }

  #queueFor(frame: Uint8Array, chosen: TxStream | undefined): TxStream | undefined {
    const queues = this.local;
    if (chosen !== undefined && queues.includes(chosen)) return chosen;
    return queues[queues.length <= 1 ? 0 : flowHash(frame) % queues.length];
  }

  /** Handles a frame that has no queue, because the last local pair has moved to a worker. */
  #passOn(segments: TxSegment[], callback: SendCallback): void {
    if (this.#fallback) return this.#fallback.enqueue(segments, callback);
    this.all[0]!.counters.cancelled++;
    callback.settle('cancelled', 'closed');
  }
}

/** Settles a split frame once. It is `unconfirmed` unless all its segments have the same status. */
function combinedCallback(callback: SendCallback, count: number): SendCallback {
  let left = count;
  let overall: SendStatus | undefined;
  return {
    settle(status, reason) {
      overall = (overall ?? status) === status ? status : 'unconfirmed';
      if (--left === 0) callback.settle(overall, overall === 'cancelled' ? reason : undefined);
    },
  };
}
