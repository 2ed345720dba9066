import type { SendCallback, SendStatus } from './rings.js';

/** The callbacks of a TX ring's frames, by slot or tag. Most frames of a burst have none. */
export class SendCallbacks {
  declare private readonly callbacks: (SendCallback | undefined)[];
  private count = 0;

  constructor(slots: number) {
    this.callbacks = Array<undefined>(slots).fill(undefined);
  }

  get isEmpty(): boolean {
    return this.count === 0;
  }

  set(slot: number, callback: SendCallback): void {
    this.callbacks[slot] = callback;
    this.count++;
  }

  /** Tells the slot's callback, if it has one, and forgets it. */
  settle(slot: number, status: SendStatus): void {
    const callback = this.count === 0 ? undefined : this.callbacks[slot];
    if (callback === undefined) return;
    this.callbacks[slot] = undefined;
    this.count--;
    callback.settle(status);
  }
}
