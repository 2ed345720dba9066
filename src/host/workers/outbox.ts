/** The most items that the other thread may not have handled yet. */
const MAX_UNHANDLED = 1024;

/** Gathers the items of one burst into one call to another thread, and bounds what waits there. */
export class Outbox<Item> {
  readonly #send: (items: Item[]) => Promise<unknown>;
  readonly #batch: Item[] = [];
  #unhandled = 0;

  constructor(send: (items: Item[]) => Promise<unknown>) {
    this.#send = send;
  }

  /** Returns false, and drops the item, if the other thread is too far behind. */
  add(item: Item): boolean {
    if (this.#unhandled === MAX_UNHANDLED) return false;
    this.#unhandled++;
    if (this.#batch.push(item) === 1) queueMicrotask(() => this.flush());
    return true;
  }

  flush(): void {
    const items = this.#batch.splice(0);
    if (items.length > 0) void this.#send(items).then(() => (this.#unhandled -= items.length));
  }
}
