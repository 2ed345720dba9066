import { Subject, type Observable } from 'rxjs';

/** A queue's way of saying "no more for now". */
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
