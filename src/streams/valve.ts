// How pressure crosses operators. RxJS cannot slow a producer, but subscribing runs from the sink
// up to the source in one synchronous call. A sink hangs its valve here for the length of that
// call, and any source that can pause takes note of it, whatever operators lie between them.
import { Subject, Subscription, type Observable, type Observer } from 'rxjs';
import { systemClock, type Clock } from '../base/clock.js';

/** A consumer's way of saying "no more for now". */
export class Valve {
  readonly #changes = new Subject<boolean>();
  readonly changes$: Observable<boolean> = this.#changes;
  #open = true;

  get open(): boolean {
    return this.#open;
  }

  set(open: boolean): void {
    if (open === this.#open) return;
    this.#open = open;
    this.#changes.next(open);
  }

  /** Closes at `high` and opens again only at a quarter of it, so that it does not chatter. */
  follow(level: number, high: number): void {
    if (level >= high) this.set(false);
    else if (level <= high / 4) this.set(true);
  }
}

/** What lies downstream of a subscription that is being made. */
export interface Downstream {
  readonly valves: readonly Valve[];
  readonly clock: Clock;
}

let current: Downstream = { valves: [], clock: systemClock };

export function downstream(): Downstream {
  return current;
}

export function subscribeFrom<T>(
  sink: Downstream,
  source: Observable<T>,
  observer: Partial<Observer<T>>,
): Subscription {
  const outer = current;
  current = sink;
  try {
    return source.subscribe(observer);
  } finally {
    current = outer;
  }
}

/** A source's view of its consumers' valves: held while any of them is closed. */
export class Gate {
  held = false;
  readonly #valves: Valve[] = [];
  readonly #onRelease: () => void;

  constructor(onRelease: () => void) {
    this.#onRelease = onRelease;
  }

  /** Obeys the valves downstream of the subscription that is being made, until unsubscribed. */
  obeyDownstream(): Subscription {
    const subscription = new Subscription();
    for (const valve of downstream().valves) {
      this.#valves.push(valve);
      subscription.add(valve.changes$.subscribe(() => this.#update()));
      subscription.add(() => {
        this.#valves.splice(this.#valves.indexOf(valve), 1);
        this.#update();
      });
    }
    this.#update();
    return subscription;
  }

  #update(): void {
    const wasHeld = this.held;
    this.held = this.#valves.some((valve) => !valve.open);
    if (wasHeld && !this.held) this.#onRelease();
  }
}
