import { setImmediate as nextTurn } from 'node:timers/promises';
import { Subscription } from 'rxjs';
import type { Nic } from '../../nic/nic.js';
import type { Frame } from '../../hw/datapath/frames.js';
import { flowHash } from '../../packet/flow-hash.js';
import { hasCode } from '../../util/errors.js';
import { Wakeup } from '../../util/wakeup.js';

/** Frames that share a doorbell. */
const BURST = 256;
/** Frames can settle with no credit to show for it, as while the link is down. */
const LOOK_MS = 20;
const SLICE_MS = 1;

/** Gathers frames into bursts, each flow on the queue that `nic.send` would give it. */
export class Sender {
  /** Of the frames that the NIC took. */
  readonly settled = { sent: 0, unconfirmed: 0, cancelled: 0 };

  readonly #nic: Nic;
  /** For each queue, the frames that it has not taken yet. */
  readonly #gathered: Uint8Array[][];
  readonly #watching = new Subscription();
  readonly #wakeup = new Wakeup();
  #count = 0;
  #taken = 0;
  #yieldAt = 0;
  #isPressed = false;
  #ended = false;

  constructor(nic: Nic) {
    this.#nic = nic;
    this.#gathered = nic.tx.map(() => []);
    const { wake } = this.#wakeup;
    // The collector is told of a failure too, and reports it.
    const end = (): void => ((this.#ended = true), wake());
    for (const { credit$ } of nic.tx)
      this.#watching.add(credit$.subscribe({ next: wake, error: end, complete: end }));
    this.#watching.add(nic.pressure$.subscribe((is) => ((this.#isPressed = is), wake())));
    const looking = setInterval(wake, LOOK_MS);
    this.#watching.add(() => clearInterval(looking));
  }

  /** The NIC has closed or failed. What it had not taken is never sent. */
  get ended(): boolean {
    return this.#ended;
  }

  get isFull(): boolean {
    return this.#count >= BURST;
  }

  /** The frame must fit the MTU, and stay as it is until it has been flushed. */
  add(frame: Uint8Array): void {
    const queues = this.#gathered;
    queues[queues.length === 1 ? 0 : flowHash(frame) % queues.length]!.push(frame);
    this.#count++;
  }

  /** Resolves when the device has all that was added. */
  async flush(): Promise<void> {
    while (this.#count > 0 && !this.#ended) {
      this.#gathered.forEach((frames, index) => this.#post(frames, index));
      if (this.#count > 0) await this.#wakeup.wait();
    }
    // A device that keeps up never makes us wait, and timers, signals and RX need their turns.
    if (performance.now() < this.#yieldAt) return;
    await nextTurn();
    this.#yieldAt = performance.now() + SLICE_MS;
  }

  /** Sends a packet for the device to cut up, after the others. False if the driver refuses it. */
  async sendOversize(frame: Frame): Promise<boolean> {
    await this.flush();
    while (this.#isPressed && !this.#ended) await this.#wakeup.wait();
    if (this.#ended) return true;
    const sending = this.#nic.send(frame);
    try {
      // A refusal comes at once, and so wins.
      await Promise.race([sending, Promise.resolve()]);
    } catch (error) {
      if (hasCode(error, 'invalid-frame')) return false;
      throw error;
    }
    this.#taken++;
    void sending.then(({ status }) => {
      this.settled[status]++;
      this.#wakeup.wake();
    });
    return true;
  }

  /** Resolves when every frame that the NIC took has settled. */
  async finish(): Promise<void> {
    const { settled } = this;
    await this.flush();
    while (settled.sent + settled.unconfirmed + settled.cancelled < this.#taken && !this.#ended)
      await this.#wakeup.wait();
    this.#watching.unsubscribe();
  }

  #post(frames: Uint8Array[], index: number): void {
    if (frames.length === 0) return;
    let taken = 0;
    this.#nic.tx[index]!.sendBurst((burst) => {
      while (taken < frames.length && burst.push(frames[taken]!)) taken++;
    }, this.settled);
    frames.splice(0, taken);
    this.#count -= taken;
    this.#taken += taken;
  }
}
