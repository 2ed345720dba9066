import { Subject, type Observable } from 'rxjs';

/** A flow-control flag, which is open while a queue has room for more. */
export class Valve {
  readonly #changes = new Subject<boolean>();
  readonly changes$: Observable<boolean> = this.#changes;
  readonly #waiters = new Set<() => void>();
  #open = true;

  get open(): boolean {
    return this.#open;
  }

  set(open: boolean): void {
    if (open === this.#open) return;
    this.#open = open;
    this.#changes.next(open);
    for (const waiter of this.#waiters) {
      if (!this.#open) return;
      this.#waiters.delete(waiter);
      waiter();
    }
  }

  /** Closes when `level` reaches `high`, and reopens at a quarter of that, to avoid flapping. */
  update(level: number, high: number): void {
    if (level >= high) this.set(false);
    else if (level <= high / 4) this.set(true);
  }

  /** Calls `waiter` once, when the closed valve opens. Waiters take turns, so that none starves. */
  whenOpen(waiter: () => void): void {
    this.#waiters.add(waiter);
  }
}
