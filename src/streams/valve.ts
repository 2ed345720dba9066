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
  readonly valve?: Valve;
  readonly clock: Clock;
}

let current: Downstream = { clock: systemClock };

export function downstream(): Downstream {
  return current;
}

function within<T>(context: Downstream, task: () => T): T {
  const outer = current;
  current = context;
  try {
    return task();
  } finally {
    current = outer;
  }
}

/** Runs a callback of the application's, whose subscriptions are not upstream of anything. */
export function apart<T>(task: () => T): T {
  return within({ clock: current.clock }, task);
}

export function subscribeFrom<T>(
  { valve, clock }: Required<Downstream>,
  source: Observable<T>,
  observer: Partial<Observer<T>>,
): Subscription {
  // Through `share`, a source can outlive its first sink. It must not be left held by it.
  const own = new Valve();
  own.set(valve.open);
  const following = valve.changes$.subscribe(() => own.set(valve.open));
  const subscription = within({ valve: own, clock }, () => source.subscribe(observer));
  subscription.add(following);
  subscription.add(() => own.set(true));
  return subscription;
}

/** A source's view of its consumers' valves: held while any of them is closed. */
export class Gate {
  held = false;
  readonly #valves: Valve[] = [];
  readonly #onRelease: () => void;

  constructor(onRelease: () => void) {
    this.#onRelease = onRelease;
  }

  /** Obeys the valve downstream of the subscription that is being made, until unsubscribed. */
  obeyDownstream(): Subscription {
    const subscription = new Subscription();
    const { valve } = current;
    if (valve !== undefined) {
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
