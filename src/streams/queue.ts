// `streams` turns rings into RxJS streams, and knows no descriptor format. Start here, with what
// RX and TX queues share. `pollLoop` serves a ring, and backpressure/ holds sources back.
import {
  BehaviorSubject,
  defer,
  distinctUntilChanged,
  finalize,
  ignoreElements,
  merge,
  Subject,
  tap,
  exhaustMap,
  filter,
  Observable,
  of,
  share,
  type Subscriber,
} from 'rxjs';
import type { RingsView } from '../hw/datapath/ring-view.js';
import type { RxRing, TxRing } from '../hw/datapath/rings.js';
import type { QueueWithIrq } from '../hw/datapath/queue-pair.js';
import type { ConsumerSnapshot } from './backpressure/consumers.js';
import { SignalMulticast, isolate } from './backpressure/multicast.js';
import type { Hold } from './backpressure/source.js';
import type { RxFilter } from './rx/filter.js';
import type { Shutdown } from './shutdown.js';
import type { Clock } from '../util/clock.js';
import { GvnicError } from '../util/errors.js';

/**
 * `backpressured`: it is held back, is out of buffers because of `retain()`, or holds its sources
 * back. `stalled`: the device makes no progress.
 */
export type QueueState = 'flowing' | 'backpressured' | 'stalled' | 'stopped';

/** What a running queue tells its machine, which decides what state that amounts to. */
export type QueueReport =
  | { readonly type: 'held' | 'released' }
  /** The watchdog's look. `oldest` names the work that has waited longest for the device, if any. */
  | { readonly type: 'checked'; readonly oldest?: number | undefined }
  /** That work has been done since. */
  | { readonly type: 'progressed' };

/** One queue at one moment. It has no rings between a reset and the next start. */
export interface QueueSnapshot extends RingsView {
  readonly state: QueueState;
  /** In the driver's own memory: packets that wait for a consumer, or frames that wait for credit. */
  readonly backlog: number;
  /** Since the NIC was opened. */
  readonly interrupts: number;
  /** Time spent backpressured or stalled since the NIC was opened. */
  readonly heldMs: number;
  /** Delivered, or sent, since the NIC was opened. Older traces lack it. */
  readonly packets?: number;
  /** For an RX queue: who takes its packets. */
  readonly consumers?: readonly ConsumerSnapshot[];
}

export interface PairSnapshot {
  readonly rx: QueueSnapshot;
  readonly tx: QueueSnapshot;
  /** The worker that has the pair, whose report this is, up to 100 ms old. Absent on the main thread. */
  readonly thread?: string;
}

/** What became of the frames and packets that a reset caught. */
export interface ResetCounts {
  /** Frames in flight that the device turned out to have completed. */
  readonly sent: number;
  /** Frames that the device had, and never completed. */
  readonly unconfirmed: number;
  /** Frames that the device never had, which go out once it runs again. */
  readonly waiting: number;
  /** Received packets that no consumer had yet, which are still delivered. */
  readonly kept: number;
}

/** What the queues of one NIC share. */
export interface QueueContext extends Scheduling {
  readonly shutdown: Shutdown;
  /** Whether the device has reported the link as up since its last start. */
  readonly canSend: boolean;
  readonly filter: RxFilter;
}

/**
 * What RX and TX queues share. A queue lasts from open to close, and runs on a new ring after
 * each reset: that is why subscriptions and waiting frames live through one.
 */
export abstract class Queue {
  readonly index: number;
  readonly #state = new BehaviorSubject<QueueState>('stopped');
  readonly state$: Observable<QueueState> = isolate(this.#state).pipe(distinctUntilChanged());
  readonly #interrupt = new SignalMulticast();
  readonly interrupt$: Observable<void> = this.#interrupt.values$;

  protected running = false;
  protected readonly context: QueueContext;
  readonly #wakes = new SignalMulticast();
  readonly #reports = new Subject<QueueReport>();
  #held = false;
  #interrupts = 0;
  #heldMs = 0;
  #heldSince: number | undefined;

  constructor(index: number, context: QueueContext) {
    this.index = index;
    this.context = context;
  }

  abstract get backlog(): number;

  protected abstract get moved(): number;

  protected abstract get ring(): RxRing | TxRing | undefined;

  snapshot(): QueueSnapshot {
    const state = this.#state.value;
    this.#timeHold(state);
    return {
      state,
      backlog: this.backlog,
      interrupts: this.#interrupts,
      heldMs: this.#heldMs,
      packets: this.moved,
      ...(this.ring?.inspect() ?? { rings: [] }),
    };
  }

  /** Serves the queue's ring for as long as it is subscribed. */
  run(): Observable<QueueReport> {
    return defer(() => {
      this.running = true;
      this.#held = false;
      return merge(this.#reports, this.work().pipe(ignoreElements()));
    }).pipe(finalize(() => (this.running = false)));
  }

  /** For the queue's machine alone. */
  publish(state: QueueState): void {
    this.#timeHold(state);
    this.#state.next(state);
  }

  /** The NIC has closed. */
  complete(): void {
    this.#state.complete();
    this.#interrupt.end();
  }

  /** The consumers that keep the queue waiting now. */
  holds(): Hold[] {
    return [];
  }

  /** The watchdog's look at the ring, which also makes up for a lost interrupt. */
  abstract check(): void;

  /** Reads the ring one last time. RX keeps the finished packets, and TX settles what is in flight. */
  abstract retire(): void;

  /** Asks for a poll, if the queue is not having one soon anyway. */
  wake(): void {
    this.#wakes.next();
  }

  protected abstract work(): Observable<unknown>;

  protected report(report: QueueReport): void {
    this.#reports.next(report);
  }

  protected reportHeld(held: boolean): void {
    if (held === this.#held) return;
    this.#held = held;
    this.report({ type: held ? 'held' : 'released' });
  }

  protected pollLoop<T>(
    live: QueueWithIrq<RxRing | TxRing>,
    poll: (output: Subscriber<T>) => PollResult,
  ): Observable<T> {
    const interrupt$ = live.interrupt$?.pipe(
      tap(() => {
        this.#interrupts++;
        this.#interrupt.next();
      }),
    );
    return pollLoop({ ...live, interrupt$ }, this.context, this.#wakes.values$, poll);
  }

  #timeHold(state: QueueState): void {
    const now = this.context.clock.now();
    this.#heldMs += now - (this.#heldSince ?? now);
    this.#heldSince = state === 'backpressured' || state === 'stalled' ? now : undefined;
  }
}

export interface Scheduling {
  readonly clock: Clock;
  readonly poller: Poller;
}

/** How one poll of a ring ended. A `held` queue leaves its interrupt off until it is woken. */
export type PollResult = 'worked' | 'idle' | 'held';

/**
 * The stream under every queue, as in Linux's NAPI: an interrupt, a `poll` on each turn of the event
 * loop until the ring is idle, and a re-arm. It emits what `poll` does, and errors if the device
 * breaks the protocol.
 */
function pollLoop<T>(
  { ring, irq, interrupt$ }: QueueWithIrq<RxRing | TxRing>,
  { clock, poller }: Scheduling,
  wake$: Observable<void>,
  poll: (output: Subscriber<T>) => PollResult,
): Observable<T> {
  const usesPolling = interrupt$ === undefined;
  if (usesPolling) irq.usePolling();
  const signal$ = interrupt$ ?? poller.tick$.pipe(filter(() => ring.hasWork()));

  /** Work that landed just before the re-arm may raise no interrupt, so look once more. */
  const goesToSleep = (): boolean => {
    if (usesPolling) return true;
    irq.arm();
    if (!ring.hasWork()) return true;
    irq.mask();
    return false;
  };

  const drain$ = new Observable<T>((subscriber) => {
    const step = (): void => {
      if (subscriber.closed) return;
      const outcome = poll(subscriber);
      if (subscriber.closed) return;
      if (outcome === 'worked') poller.kick();
      if (ring.fault !== undefined) subscriber.error(deviceFault(ring.fault));
      else if (outcome === 'held' || (outcome === 'idle' && goesToSleep())) subscriber.complete();
      else clock.defer(step);
    };
    if (!usesPolling) irq.mask();
    // Never at once: a wake-up can come from inside the application's own callbacks.
    clock.defer(step);
  });

  return merge(signal$, wake$, of(undefined)).pipe(exhaustMap(() => drain$));
}

function deviceFault(detail: string): GvnicError {
  return new GvnicError('device-fault', `The device broke the protocol: ${detail}.`);
}

/** Turns of the event loop spent looking at idle rings before backing off to a timer. */
const SPIN_TURNS = 1000;
const IDLE_POLL_MS = 1;

/** Stands in for interrupts: ticks on every turn of the event loop, and slowly when all is idle. */
export class Poller {
  readonly tick$: Observable<void>;
  #idleTurns = 0;
  #wakeUp: (() => void) | undefined;

  constructor(clock: Clock) {
    this.tick$ = new Observable<void>((subscriber) => {
      let timer: unknown;
      const tick = (): void => {
        if (subscriber.closed) return;
        this.#wakeUp = undefined;
        subscriber.next();
        if (subscriber.closed) return;
        if (++this.#idleTurns < SPIN_TURNS) return clock.defer(tick);
        timer = clock.setTimeout(tick, IDLE_POLL_MS);
        this.#wakeUp = () => {
          this.#wakeUp = undefined;
          clock.clearTimeout(timer);
          clock.defer(tick);
        };
      };
      clock.defer(tick);
      return () => {
        this.#wakeUp = undefined;
        clock.clearTimeout(timer);
      };
    }).pipe(share());
  }

  /** Says that a queue is busy, so more work is likely soon. */
  kick(): void {
    this.#idleTurns = 0;
    this.#wakeUp?.();
  }
}
