/** Lets one async loop sleep until something changes. A `wake` while nobody waits does nothing. */
export class Wakeup {
  #resolve: (() => void) | undefined;

  wait(): Promise<void> {
    return new Promise((resolve) => (this.#resolve = resolve));
  }

  readonly wake = (): void => this.#resolve?.();
}
