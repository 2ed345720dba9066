import {
  BehaviorSubject,
  distinctUntilChanged,
  finalize,
  merge,
  Subject,
  tap,
  type Observable,
} from 'rxjs';
import type { RingsView } from '../hw/ring-view.js';
import type { RxRing, TxRing } from '../hw/rings.js';
import type { LiveQueue } from '../hw/session.js';
import { isolate } from './isolate.js';
import { Fanout } from './outlet.js';
import { serve, type QueueReport, type QueueState, type Scheduling, type Turn } from './serve.js';

/** One queue at one moment. It has no rings between a reset and the next start. */
export interface QueueSnapshot extends RingsView {
  readonly state: QueueState;
  /** In the driver's own memory: packets that wait for a consumer, or frames that wait for credit. */
  readonly backlog: number;
  /** Since the NIC was opened. */
  readonly interrupts: number;
  /** Time spent backpressured or stalled since the NIC was opened. */
  readonly heldMs: number;
}

/**
 * What RX and TX queues share. A queue lasts from open to close, and runs on a new ring after
 * each reset: that is why subscriptions and waiting frames live through one.
 */
export abstract class Queue {
  readonly index: number;
  readonly state = new BehaviorSubject<QueueState>('stopped');
  readonly state$: Observable<QueueState> = isolate(this.state).pipe(distinctUntilChanged());
  ended = false;

  protected running = false;
  protected readonly scheduling: Scheduling;
  readonly #wakes = new Fanout<void>();
  readonly #reports = new Subject<QueueReport>();
  #reported: QueueReport['type'] | undefined;
  #interrupts = 0;
  #heldMs = 0;
  #heldSince: number | undefined;

  constructor(index: number, scheduling: Scheduling) {
    this.index = index;
    this.scheduling = scheduling;
    this.state.subscribe((state) => this.#timeHold(state));
  }

  abstract get backlog(): number;

  protected abstract get ring(): RxRing | TxRing | undefined;

  snapshot(): QueueSnapshot {
    const state = this.state.value;
    this.#timeHold(state);
    return {
      state,
      backlog: this.backlog,
      interrupts: this.#interrupts,
      heldMs: this.#heldMs,
      ...(this.ring?.inspect() ?? { rings: [] }),
    };
  }

  /** Serves the queue's ring for as long as it is subscribed. */
  abstract run(): Observable<QueueReport>;

  /** The watchdog's look at the ring, which also makes up for a lost interrupt. */
  abstract check(): void;

  /** Squares the ring's accounts, once its device is reset or given up on. */
  abstract retire(): void;

  /** Asks for a turn, if the queue is not having one soon anyway. */
  wake(): void {
    this.#wakes.next();
  }

  protected report(type: QueueReport['type']): void {
    if (type === this.#reported) return;
    this.#reported = type;
    this.#reports.next({ type });
  }

  protected serve(live: LiveQueue<RxRing | TxRing>, turn: () => Turn): Observable<QueueReport> {
    const interrupt$ = live.interrupt$?.pipe(tap(() => this.#interrupts++));
    this.running = true;
    this.#reported = undefined;
    return merge(
      this.#reports,
      serve({ ...live, interrupt$ }, this.scheduling, this.#wakes.values$, turn),
    ).pipe(
      finalize(() => {
        this.running = false;
        // A machine that is stopped from inside its own transition never reaches this state.
        this.state.next('stopped');
      }),
    );
  }

  #timeHold(state: QueueState): void {
    const now = this.scheduling.clock.now();
    this.#heldMs += now - (this.#heldSince ?? now);
    this.#heldSince = state === 'backpressured' || state === 'stalled' ? now : undefined;
  }
}
