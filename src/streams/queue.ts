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
 * The state of an RX or TX queue.
 *
 * - `flowing`: the queue moves packets, or is idle.
 * - `backpressured`: a TX queue is full, or an RX queue is paused by a consumer or is out of
 *   buffers because of `retain()`.
 * - `stalled`: the device makes no progress on the queue.
 * - `stopped`: the queue is not running, as during a reset.
 */
export type QueueState = 'flowing' | 'backpressured' | 'stalled' | 'stopped';

/** An event from a running queue to its state machine, which derives the `QueueState` from it. */
export type QueueReport =
  | { readonly type: 'held' | 'released' }
  /** The watchdog has run. `oldest` identifies the oldest work that the device has, if any. */
  | { readonly type: 'checked'; readonly oldest?: number | undefined }
  /** The work that `oldest` identified has since completed. */
  | { readonly type: 'progressed' };

/** The state of one queue at one moment. `rings` is empty between a reset and the next start. */
export interface QueueSnapshot extends RingsView {
  /** The state of the queue. */
  readonly state: QueueState;
  /** How many packets wait in the driver for a consumer (RX), or frames for ring space (TX). */
  readonly backlog: number;
  /** How many interrupts the queue has had since the NIC was opened. */
  readonly interrupts: number;
  /** Milliseconds spent backpressured or stalled since the NIC was opened. */
  readonly heldMs: number;
  /** Packets delivered (RX) or sent (TX) since the NIC was opened. Older traces lack this field. */
  readonly packets?: number;
  /** The consumers and subscribers of an RX queue. Absent for a TX queue. */
  readonly consumers?: readonly ConsumerSnapshot[];
}

/** The state of one queue pair at one moment. */
export interface PairSnapshot {
  /** The pair's RX queue. */
  readonly rx: QueueSnapshot;
  /** The pair's TX queue. */
  readonly tx: QueueSnapshot;
  /** The name of the worker that serves the pair, if any. Its snapshot may be up to 100 ms old. */
  readonly thread?: string;
}

/** The state of one worker's machine. */
export interface WorkerSnapshot {
  /** The worker's name, such as `worker 0`. */
  readonly name: string;
  /** The active leaf states, such as `worker.alive.running.rings.attached` or `worker.gone`. */
  readonly states: readonly string[];
}

/** Counts what happened to the frames and packets that were pending at a reset. */
export interface ResetCounts {
  /** Frames in flight that the device turned out to have completed. */
  readonly sent: number;
  /** Frames that the device had, and never completed. */
  readonly unconfirmed: number;
  /** Frames that were still waiting in the driver. They go out once the device runs again. */
  readonly waiting: number;
  /** Packets that were received but not yet delivered. They are delivered after the reset. */
  readonly kept: number;
}

/** The state that all the queues of one NIC share. */
export interface QueueContext extends Scheduling {
  readonly shutdown: Shutdown;
  /** Whether the device has reported the link as up since its last start. */
  readonly canSend: boolean;
  readonly filter: RxFilter;
}

/**
 * The base of RX and TX queues. A queue lasts from open to close, and gets a new ring after each
 * reset, so subscriptions and waiting frames survive resets.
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
  #isInPoll = false;
  #held = false;
  #interrupts = 0;
  #heldMs = 0;
  #heldSince: number | undefined;

  constructor(index: number, context: QueueContext) {
    this.index = index;
    this.context = context;
  }

  abstract get backlog(): number;

  protected abstract get packetCount(): number;

  protected abstract get ring(): RxRing | TxRing | undefined;

  snapshot(): QueueSnapshot {
    const state = this.#state.value;
    this.#updateHeldMs(state);
    return {
      state,
      backlog: this.backlog,
      interrupts: this.#interrupts,
      heldMs: this.#heldMs,
      packets: this.packetCount,
      ...(this.ring?.inspect() ?? { rings: [] }),
    };
  }

  /** Polls the queue's ring for as long as the returned Observable is subscribed to. */
  run(): Observable<QueueReport> {
    return defer(() => {
      this.running = true;
      this.#held = false;
      return merge(this.#reports, this.work().pipe(ignoreElements()));
    }).pipe(finalize(() => (this.running = false)));
  }

  /** Sets `state$`. Only the queue's machine calls this, or `mirror` for a worker's queue. */
  publish(state: QueueState): void {
    this.#updateHeldMs(state);
    this.#state.next(state);
  }

  /** Completes `state$` and `interrupt$`, once the NIC has closed. */
  complete(): void {
    this.#state.complete();
    this.#interrupt.end();
  }

  /** Returns the consumers that are holding the queue back now. */
  holds(): Hold[] {
    return [];
  }

  /** The watchdog calls this to check the ring, which also recovers from a lost interrupt. */
  abstract check(): void;

  /** Reads the ring one last time. RX keeps finished packets, and TX settles frames in flight. */
  abstract retire(): void;

  /** Schedules a poll, unless one is already scheduled. */
  wake(): void {
    // The loop would ignore this during a poll, and each burst would pay for the trip through RxJS.
    if (!this.#isInPoll) this.#wakes.next();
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
    attached: QueueWithIrq<RxRing | TxRing>,
    poll: (output: Subscriber<T>) => PollResult,
  ): Observable<T> {
    const interrupt$ = attached.interrupt$?.pipe(
      tap(() => {
        this.#interrupts++;
        this.#interrupt.next();
      }),
    );
    return pollLoop({ ...attached, interrupt$ }, this.context, this.#wakes.values$, (output) => {
      this.#isInPoll = true;
      try {
        return poll(output);
      } finally {
        this.#isInPoll = false;
      }
    });
  }

  #updateHeldMs(state: QueueState): void {
    const now = this.context.clock.now();
    this.#heldMs += now - (this.#heldSince ?? now);
    this.#heldSince = state === 'backpressured' || state === 'stalled' ? now : undefined;
  }
}

interface Scheduling {
  readonly clock: Clock;
  readonly poller: Poller;
}

/** How one poll of a ring ended. A `held` queue leaves its interrupt off until it is woken. */
export type PollResult = 'worked' | 'idle' | 'held';

/**
 * Serves a ring as Linux's NAPI does: an interrupt, a `poll` on each turn of the event loop until
 * the ring is idle, and a re-arm. The stream emits whatever `poll` emits, and errors if the device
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

  /** Returns true if the ring is still idle. Work just before a re-arm may raise no interrupt. */
  const rearm = (): boolean => {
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
      else if (outcome === 'held' || (outcome === 'idle' && rearm())) subscriber.complete();
      else clock.defer(step);
    };
    if (!usesPolling) irq.mask();
    // Always defer the poll, since a wake-up can come from inside the application's callbacks.
    clock.defer(step);
  });

  return merge(signal$, wake$, of(undefined)).pipe(exhaustMap(() => drain$));
}

function deviceFault(detail: string): GvnicError {
  return new GvnicError('device-fault', `The device broke the protocol: ${detail}.`);
}

/** How many turns of the event loop to poll idle rings before backing off to a timer. */
const SPIN_TURNS = 1000;
const IDLE_POLL_MS = 1;

/** Replaces interrupts in poll mode. It ticks on every event loop turn, or each ms when idle. */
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

  /** Returns to polling on every turn, since a busy queue is likely to have more work soon. */
  kick(): void {
    this.#idleTurns = 0;
    this.#wakeUp?.();
  }
}
