import {
  BehaviorSubject,
  distinctUntilChanged,
  finalize,
  map,
  merge,
  Subject,
  type Observable,
} from 'rxjs';
import type { RxRing, TxRing } from '../hw/rings.js';
import type { LiveQueue } from '../hw/session.js';
import { isolate } from './isolate.js';
import { serve, type QueueReport, type QueueState, type Scheduling, type Turn } from './serve.js';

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
  protected readonly wake$ = new Subject<void>();
  protected readonly reports$ = new Subject<QueueReport['type']>();

  constructor(index: number, scheduling: Scheduling) {
    this.index = index;
    this.scheduling = scheduling;
  }

  /** Serves the queue's ring for as long as it is subscribed. */
  abstract run(): Observable<QueueReport>;

  /** The watchdog's look at the ring, which also makes up for a lost interrupt. */
  abstract check(): void;

  /** Squares the ring's accounts, once its device is reset or given up on. */
  abstract retire(): void;

  protected serve(live: LiveQueue<RxRing | TxRing>, turn: () => Turn): Observable<QueueReport> {
    const changes$ = this.reports$.pipe(
      distinctUntilChanged(),
      map((type) => ({ type })),
    );
    this.running = true;
    return merge(changes$, serve(live, this.scheduling, this.wake$, turn)).pipe(
      finalize(() => {
        this.running = false;
        // A machine that is stopped from inside its own transition never reaches this state.
        this.state.next('stopped');
      }),
    );
  }
}
