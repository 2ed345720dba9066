import { systemClock, type Clock } from '../../../util/clock.js';
import { CallSite } from '../call-site.js';

/** Turns in one instant, after which code that never waits no longer keeps time from passing. */
const TURNS_PER_INSTANT = 1000;
const LONGEST_REAL_MS = 2 ** 31 - 1;

class Timer {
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

export interface AppClockOptions {
  /** Runs each task. */
  readonly run: (task: () => void) => void;
  readonly notesSites: boolean;
}

/** Virtual time for the user's code, which knows its timers, and outlives the scenario. */
export class AppClock implements Clock {
  readonly #timers = new Set<Timer>();
  readonly #options: AppClockOptions;
  #base: Clock;
  #offset = 0;
  /** Where the timer was set whose task is running. */
  #firing: CallSite | undefined;
  #instant = { at: 0, turns: 0 };

  constructor(base: Clock, options: AppClockOptions) {
    this.#base = base;
    this.#options = options;
  }

  /** The timers that would keep a process alive. */
  get running(): Pick<Timer, 'at' | 'ms' | 'site'>[] {
    return [...this.#timers].filter(({ keepsAlive }) => keepsAlive);
  }

  now(): number {
    return this.#base.now() + this.#offset;
  }

  setTimeout(task: () => void, ms: number): unknown {
    if (this.#base === systemClock) return systemClock.setTimeout(task, ms);
    const parent = this.#firing?.fallback ?? this.#firing;
    const site = this.#options.notesSites ? new CallSite(parent) : undefined;
    return this.#start(new Timer(task, this.now() + ms, ms, site), ms);
  }

  clearTimeout(timer: unknown): void {
    if (!(timer instanceof Timer)) this.#base.clearTimeout(timer);
    else if (this.#timers.delete(timer)) this.#base.clearTimeout(timer.handle);
  }

  defer(task: () => void): void {
    const at = this.now();
    if (this.#instant.at !== at) this.#instant = { at, turns: 0 };
    if (++this.#instant.turns > TURNS_PER_INSTANT) this.setTimeout(task, 1);
    else this.#base.defer(() => this.#options.run(task));
  }

  cancelAll(): void {
    for (const timer of this.#timers) this.clearTimeout(timer);
  }

  /** Virtual time has stopped for good, so what still waits goes on in real time. */
  goReal(): void {
    const [now, timers] = [this.now(), [...this.#timers]];
    this.cancelAll();
    this.#base = systemClock;
    this.#offset = now - systemClock.now();
    for (const timer of timers) {
      this.#start(timer, Math.min(timer.at - now, LONGEST_REAL_MS));
      if (!timer.keepsAlive) (timer.handle as Partial<Timer>).unref?.();
    }
  }

  #start(timer: Timer, ms: number): Timer {
    this.#timers.add(timer);
    timer.handle = this.#base.setTimeout(() => {
      this.#timers.delete(timer);
      this.#firing = timer.site;
      this.#options.run(timer.task);
      this.#firing = undefined;
    }, ms);
    return timer;
  }
}
