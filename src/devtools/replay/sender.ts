import { setImmediate as nextTurn } from 'node:timers/promises';
import { Subscription } from 'rxjs';
import type { RangePull } from '../../capture/reader.js';
import type { Nic } from '../../nic/nic.js';
import { MIN_FRAME_LENGTH, type Frame } from '../../hw/datapath/frames.js';
import { fitsMtu } from '../../packet/ethernet.js';
import { flowHash } from '../../packet/flow-hash.js';
import type { TxBurst } from '../../streams/tx/burst.js';
import type { ByteRange } from '../../util/bytes.js';
import { copyBytes } from '../../util/copy.js';
import { hasCode, toError } from '../../util/errors.js';
import { Wakeup } from '../../util/wakeup.js';

/** The most frames to gather for one doorbell write. */
const BURST_FRAMES = 256;
/** The poll interval. Frames can finish without a `credit$` event, as while the link is down. */
const TX_POLL_MS = 20;
const YIELD_EVERY_MS = 1;

/** Gathers frames into bursts, each flow on the queue that `nic.send` would give it. */
export class BurstSender {
  /** The outcomes of the frames that the NIC accepted. */
  readonly settled = { sent: 0, unconfirmed: 0, cancelled: 0 };

  readonly #nic: Nic;
  /** For each TX queue, the frames that it has not accepted yet. */
  readonly #pending: Uint8Array[][];
  readonly #subscriptions = new Subscription();
  readonly #wakeup = new Wakeup();
  #pendingCount = 0;
  #postedCount = 0;
  #yieldAt = 0;
  #hasBackpressure = false;
  #ended = false;

  constructor(nic: Nic) {
    this.#nic = nic;
    this.#pending = nic.tx.map(() => []);
    const { wake } = this.#wakeup;
    // The error is dropped here, because `RxCollector` also gets the NIC's failure and reports it.
    const end = (): void => ((this.#ended = true), wake());
    for (const { credit$ } of nic.tx)
      this.#subscriptions.add(credit$.subscribe({ next: wake, error: end, complete: end }));
    const onPressure = (isOn: boolean): void => ((this.#hasBackpressure = isOn), wake());
    this.#subscriptions.add(nic.pressure$.subscribe(onPressure));
    const poller = setInterval(wake, TX_POLL_MS);
    this.#subscriptions.add(() => clearInterval(poller));
  }

  /** True once the NIC has closed or failed. Frames that are still pending are never sent. */
  get ended(): boolean {
    return this.#ended;
  }

  get isFull(): boolean {
    return this.#pendingCount >= BURST_FRAMES;
  }

  /** Adds a frame to the next burst. It must fit the MTU, and must not change until `flush`. */
  add(frame: Uint8Array): void {
    const queues = this.#pending;
    queues[queues.length === 1 ? 0 : flowHash(frame) % queues.length]!.push(frame);
    this.#pendingCount++;
  }

  /** Resolves when every added frame has been posted to a TX queue. */
  async postAll(): Promise<void> {
    while (this.#pendingCount > 0 && !this.#ended) {
      this.#pending.forEach((frames, index) => this.#post(frames, index));
      if (this.#pendingCount > 0) await this.#wakeup.wait();
    }
  }

  /** Posts every added frame, and may then give the event loop a turn. */
  async flush(): Promise<void> {
    await this.postAll();
    // A fast device never makes this wait, so yield now and then for timers, signals and RX.
    if (performance.now() < this.#yieldAt) return;
    await nextTurn();
    this.#yieldAt = performance.now() + YIELD_EVERY_MS;
  }

  /**
   * Copies frames from a reader's buffer straight into the TX queue, and calls `onPosted` with each
   * burst's count. It returns at the first frame that is not plain, once `allowed` returns 0, or if
   * the queue stays full. The caller then goes on with `add`. No added frame may be pending.
   */
  async sendRanges(
    frames: RangePull,
    allowed: () => number,
    onPosted: (count: number) => void,
  ): Promise<void> {
    // With several queues, each frame needs a flow hash, and one full queue must not stop the rest.
    if (this.#pending.length > 1) return;
    const { mtu } = this.#nic.info;
    let hasWaited = false;
    while (!this.#ended && allowed() > 0 && peekSendable(frames, mtu) !== undefined) {
      const count = this.#postRanges(frames, Math.min(allowed(), BURST_FRAMES), mtu, onPosted);
      if (count === 0 && hasWaited) return;
      hasWaited = count === 0;
      await (hasWaited ? this.#wakeup.wait() : this.flush());
    }
  }

  /** Flushes, then sends a packet with TCP segmentation. Returns false if the driver refuses it. */
  async sendOversize(frame: Frame): Promise<boolean> {
    await this.flush();
    while (this.#hasBackpressure && !this.#ended) await this.#wakeup.wait();
    if (this.#ended) return true;
    const sending = this.#nic.send(frame);
    try {
      // `send` rejects an invalid frame at once, so the race sees that without awaiting completion.
      await Promise.race([sending, Promise.resolve()]);
    } catch (error) {
      if (hasCode(error, 'invalid-frame')) return false;
      throw error;
    }
    this.#postedCount++;
    void sending.then(({ status }) => {
      this.settled[status]++;
      this.#wakeup.wake();
    });
    return true;
  }

  /** Flushes, and resolves when every frame so far is sent, unconfirmed or cancelled. */
  async drain(): Promise<void> {
    const { settled } = this;
    await this.flush();
    while (
      settled.sent + settled.unconfirmed + settled.cancelled < this.#postedCount &&
      !this.#ended
    )
      await this.#wakeup.wait();
  }

  /** Drains, and then stops watching the NIC. */
  async finish(): Promise<void> {
    await this.drain();
    this.#subscriptions.unsubscribe();
  }

  #postRanges(
    frames: RangePull,
    most: number,
    mtu: number,
    onPosted: (count: number) => void,
  ): number {
    let failure: Error | undefined;
    const count = this.#nic.tx[0]!.sendBurst((burst) => {
      try {
        copyRanges(frames, burst, most, mtu);
      } catch (error) {
        // A throw here would cancel the burst, but the frames before a capture's damage must go.
        failure = toError(error);
      }
    }, this.settled);
    this.#postedCount += count;
    if (count > 0) onPosted(count);
    if (failure) throw failure;
    return count;
  }

  #post(frames: Uint8Array[], index: number): void {
    if (frames.length === 0) return;
    let taken = 0;
    this.#nic.tx[index]!.sendBurst((burst) => {
      while (taken < frames.length && burst.push(frames[taken]!)) taken++;
    }, this.settled);
    frames.splice(0, taken);
    this.#pendingCount -= taken;
    this.#postedCount += taken;
  }
}

function peekSendable(frames: RangePull, mtu: number): ByteRange | undefined {
  const frame = frames.peek();
  if (frame === undefined || frame.length < MIN_FRAME_LENGTH) return undefined;
  return fitsMtu(frame.memory.bytes, frame.offset, frame.length, mtu) ? frame : undefined;
}

function copyRanges(frames: RangePull, burst: TxBurst, most: number, mtu: number): void {
  for (let count = 0; count < most; count++) {
    const frame = peekSendable(frames, mtu);
    if (frame === undefined) return;
    const offset = burst.add(frame.length);
    if (offset < 0) return;
    copyBytes(burst, offset, frame.memory, frame.offset, frame.length);
    frames.take();
  }
}
