import { Subscription } from 'rxjs';
import type { SendCallback } from '../../hw/rings.js';
import type { Nic } from '../../index.js';
import { prepare, type FrameWithOffloads } from '../../hw/frames.js';
import { flowHash } from '../../net/packet/flow-hash.js';
import { supervisorOf } from '../../nic/open.js';
import type { QueueSet } from '../../streams/queue-set.js';
import { hasCode } from '../../util/errors.js';

/** Frames that share a doorbell. */
const BURST = 256;

/** Gathers frames into bursts, each flow on the queue that `nic.send` would give it. */
export class Sender {
  sent = 0;
  unconfirmed = 0;

  readonly #set: QueueSet;
  /** For each queue, the frames that it has not taken yet. */
  readonly #gathered: Uint8Array[][];
  readonly #watching = new Subscription();
  #count = 0;
  #unsettled = 0;
  #ended = false;
  #onChange: (() => void) | undefined;

  readonly #callback: SendCallback = {
    settle: (status) => {
      if (status === 'sent') this.sent++;
      else if (status === 'unconfirmed') this.unconfirmed++;
      if (--this.#unsettled === 0) this.#onChange?.();
    },
  };

  constructor(nic: Nic) {
    const set = (this.#set = supervisorOf('A replay', nic).queues);
    this.#gathered = nic.tx.map(() => []);
    const change = (): void => this.#onChange?.();
    const end = (): void => ((this.#ended = true), change());
    // The collector is told of a failure too, and reports it.
    this.#watching.add(set.ending$.subscribe({ next: end, error: end }));
    this.#watching.add(set.valve.changes$.subscribe(change));
    for (const { credit$ } of nic.tx)
      this.#watching.add(credit$.subscribe({ next: change, error: end }));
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
      if (this.#count > 0) await this.#change();
    }
  }

  /** Sends a packet for the device to cut up, after the others. False if the driver refuses it. */
  async sendOversize(frame: FrameWithOffloads, onTaken: () => void): Promise<boolean> {
    const set = this.#set;
    await this.flush();
    while (!set.valve.open && !this.#ended) await this.#change();
    try {
      const segments = prepare(frame, set.limits());
      onTaken();
      this.#unsettled++;
      set.enqueue(segments, this.#callback);
      return true;
    } catch (error) {
      if (hasCode(error, 'invalid-frame')) return false;
      throw error;
    }
  }

  /** Resolves when every frame that the NIC took has settled. */
  async finish(): Promise<void> {
    await this.flush();
    while (this.#unsettled > 0) await this.#change();
    this.#watching.unsubscribe();
  }

  #post(frames: Uint8Array[], index: number): void {
    if (frames.length === 0) return;
    let taken = 0;
    this.#set.tx[index]!.sendBurst((burst) => {
      while (taken < frames.length && burst.push(frames[taken]!)) taken++;
      this.#unsettled += taken;
    }, this.#callback);
    frames.splice(0, taken);
    this.#count -= taken;
  }

  #change(): Promise<void> {
    return new Promise((resolve) => (this.#onChange = resolve));
  }
}
