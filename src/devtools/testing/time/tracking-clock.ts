import { systemClock, type Clock } from '../../../util/clock.js';
import { CallSite } from '../call-site.js';

/** After this many `defer` calls in one instant, each takes 1 ms, so loops cannot freeze time. */
const MAX_DEFERS_PER_INSTANT = 1000;
const MAX_REAL_TIMEOUT_MS = 2 ** 31 - 1;

class TrackedTimer {
  handle: unknown;
  keepsAlive = true;

  constructor(
    readonly task: () => void,
    readonly at: number,
    readonly ms: number,
    readonly site: CallSite | undefined,
  ) {}

  unref(): void {
    this.keepsAlive = false;
  }
}

export type RunningTimer = Pick<TrackedTimer, 'at' | 'ms' | 'site'>;

/** The clock for user code. It tracks pending timers, and moves to real time after the scenario. */
export class TrackingClock implements Clock {
  readonly #timers = new Set<TrackedTimer>();
  /** Runs each timer's callback and each deferred task. */
  readonly #run: (task: () => void) => void;
  readonly #recordsSites: boolean;
  #base: Clock;
  #offset = 0;
  /** The call site that set the timer whose callback is now running. */
  #firingSite: CallSite | undefined;
  #instant = { at: 0, defers: 0 };

  constructor(base: Clock, run: (task: () => void) => void, recordsSites: boolean) {
    this.#base = base;
    this.#run = run;
    this.#recordsSites = recordsSites;
  }

  /** The timers that would keep a process alive. */
  get running(): RunningTimer[] {
    return [...this.#timers].filter(({ keepsAlive }) => keepsAlive);
  }

  now(): number {
    return this.#base.now() + this.#offset;
  }

  setTimeout(task: () => void, ms: number): unknown {
    if (this.#base === systemClock) return systemClock.setTimeout(task, ms);
    const parent = this.#firingSite?.fallback ?? this.#firingSite;
    const site = this.#recordsSites ? new CallSite(parent) : undefined;
    return this.#start(new TrackedTimer(task, this.now() + ms, ms, site), ms);
  }

  clearTimeout(timer: unknown): void {
    if (!(timer instanceof TrackedTimer)) this.#base.clearTimeout(timer);
    else if (this.#timers.delete(timer)) this.#base.clearTimeout(timer.handle);
  }

  defer(task: () => void): void {
    const at = this.now();
    if (this.#instant.at !== at) this.#instant = { at, defers: 0 };
    if (++this.#instant.defers > MAX_DEFERS_PER_INSTANT) this.setTimeout(task, 1);
    else this.#base.defer(() => this.#run(task));
  }

  cancelAll(): void {
    for (const timer of this.#timers) this.clearTimeout(timer);
  }

  /** Moves the pending timers to the system clock, once virtual time has stopped for good. */
  switchToRealTime(): void {
    const [now, timers] = [this.now(), [...this.#timers]];
    this.cancelAll();
    this.#base = systemClock;
    this.#offset = now - systemClock.now();
    for (const timer of timers) {
      this.#start(timer, Math.min(timer.at - now, MAX_REAL_TIMEOUT_MS));
      if (!timer.keepsAlive) (timer.handle as Partial<TrackedTimer>).unref?.();
    }
  }

  #start(timer: TrackedTimer, ms: number): TrackedTimer {
    this.#timers.add(timer);
    timer.handle = this.#base.setTimeout(() => {
      this.#timers.delete(timer);
      this.#firingSite = timer.site;
      this.#run(timer.task);
      this.#firingSite = undefined;
    }, ms);
    return timer;
  }
}
