import type { CaptureWriter } from '../../capture/writer.js';
import { Wakeup } from '../../util/wakeup.js';
import type { WiredNic } from '../../wired/open.js';
import { rxDropsOf } from '../trace/drops.js';
import { totalCount } from '../../util/counters.js';
import type { OriginalTimes } from './original-times.js';

/** How often to poll the drop counters, since a drop raises no event. */
const RX_POLL_MS = 20;
/** On the loopback, missing frames count as lost after this many polls in a row with no packet. */
const LOOPBACK_IDLE_POLLS = 250;
/** On other wires the number of replies is unknown, so this many idle polls end the wait. */
const NETWORK_IDLE_POLLS = 10;
/** The longest wait for replies on a real network, which may never go quiet. */
const NETWORK_WAIT_MS = 2000;

/** Receives packets during a replay, and writes them to --out. A slow --out holds RX back. */
export class RxCollector {
  /** Settles when the NIC has closed and every packet is written, or at the first failure. */
  readonly done: Promise<void>;

  readonly #device: WiredNic;
  readonly #wakeup = new Wakeup();
  #ended = false;
  #writing = false;

  constructor(
    device: WiredNic,
    writer: CaptureWriter | undefined,
    times: OriginalTimes | undefined,
  ) {
    this.#device = device;
    const collecting = writer ? this.#writeAll(writer, times) : this.#countAll();
    this.done = collecting.finally(() => (this.#ended = true));
  }

  get isWriting(): boolean {
    return this.#writing && !this.#ended;
  }

  /** Waits for frames that are still on their way back. `wire` names the model's wire, if any. */
  async waitForReturningFrames(wire: string | undefined): Promise<void> {
    if (wire === 'loopback')
      await this.#waitWhile(() => missingFrames(this.#device) > 0, LOOPBACK_IDLE_POLLS);
    else if (wire !== 'none') {
      const deadline = performance.now() + NETWORK_WAIT_MS;
      await this.#waitWhile(() => performance.now() < deadline, NETWORK_IDLE_POLLS);
    }
  }

  async #waitWhile(expectsMore: () => boolean, maxIdlePolls: number): Promise<void> {
    let idlePolls = 0;
    while (!this.#ended && idlePolls < maxIdlePolls && expectsMore()) {
      const arrived = await this.#nextPacket();
      idlePolls = arrived || this.#writing ? 0 : idlePolls + 1;
    }
  }

  /** Resolves with true at the next packet, or with false after `RX_POLL_MS` without one. */
  async #nextPacket(): Promise<boolean> {
    let arrived = true;
    const timer = setTimeout(() => ((arrived = false), this.#wakeup.wake()), RX_POLL_MS);
    await this.#wakeup.wait();
    clearTimeout(timer);
    return arrived;
  }

  async #writeAll(writer: CaptureWriter, times: OriginalTimes | undefined): Promise<void> {
    for await (const packet of this.#device.nic) {
      this.#writing = true;
      await writer.write(times ? { ...times.next(), data: packet.data } : packet);
      this.#writing = false;
      this.#wakeup.wake();
    }
  }

  /** Without --out, subscribes only so that the driver counts the packets. Bursts avoid a copy. */
  async #countAll(): Promise<void> {
    const queues = this.#device.nic.rx;
    await Promise.all(queues.map(({ bursts$ }) => bursts$.forEach(this.#wakeup.wake)));
  }
}

/** Counts the frames that left on the model's loopback and are not yet received or dropped. */
function missingFrames({ nic, model }: WiredNic): number {
  if (model === undefined) return 0;
  const [driver, device] = [nic.stats(), model.stats()];
  return device.transmitted - driver.rx.packets - totalCount(rxDropsOf(driver, device));
}
