import { BehaviorSubject, map, type Observable } from 'rxjs';
import { isolate } from './backpressure/multicast.js';

/** The link state as the driver last saw it. A restart keeps `up`, but clears `isCurrent`. */
export class LinkState {
  /** The value is absent until the NIC has first run. */
  readonly #up = new BehaviorSubject<boolean | undefined>(undefined);
  readonly up$: Observable<boolean> = isolate(this.#up).pipe(map((up) => up === true));
  /** Whether the device has reported the link since its last start. */
  isCurrent = false;

  get up(): boolean {
    return this.#up.value === true;
  }

  /** Returns whether the link has changed. */
  publish(up: boolean): boolean {
    if (up === this.#up.value) return false;
    this.#up.next(up);
    return true;
  }

  complete(): void {
    this.#up.complete();
  }
}
