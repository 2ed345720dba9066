import type { CaptureWriter } from '../../capture/writer.js';
import { Wakeup } from '../../util/wakeup.js';
import type { WiredNic } from '../../wired/open.js';
import { rxDropsOf } from '../trace/drops.js';
import { totalCount } from './counts.js';
import type { OriginalTimes } from './original-times.js';

/** How often to poll the drop counters, since a drop raises no event. */
const RECHECK_MS = 20;
/** Polls in a row that find no change, after which the missing frames count as lost. */
const PATIENCE = 250;
/** Where nothing says how much will come back, this many polls without a packet end the wait. */
const QUIET_LOOKS = 10;
/** A live network is never quiet. */
const LINGER_MS = 2000;

/** Takes what comes back, and writes it to --out at the pace that --out allows. */
export class Collector {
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

  /** Waits for frames that are still on their way back. */
  async catchUp(wire: string | undefined): Promise<void> {
    if (wire === 'loopback') await this.#waitWhile(() => missingFrames(this.#device) > 0, PATIENCE);
    else if (wire !== 'none') {
      const deadline = performance.now() + LINGER_MS;
      await this.#waitWhile(() => performance.now() < deadline, QUIET_LOOKS);
    }
  }

  async #waitWhile(expectsMore: () => boolean, patience: number): Promise<void> {
    let idleLooks = 0;
    while (!this.#ended && idleLooks < patience && expectsMore()) {
      const arrived = await this.#nextPacket();
      idleLooks = arrived || this.#writing ? 0 : idleLooks + 1;
    }
  }

  /** Resolves with true at the next packet, or with false after `POLL_MS` without one. */
  async #nextPacket(): Promise<boolean> {
    let arrived = true;
    const timer = setTimeout(() => ((arrived = false), this.#wakeup.wake()), RECHECK_MS);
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

  /** The driver counts what a subscriber was shown, and bursts show it without a copy. */
  async #countAll(): Promise<void> {
    const queues = this.#device.nic.rx;
    await Promise.all(queues.map(({ bursts$ }) => bursts$.forEach(this.#wakeup.wake)));
  }
}

/** Frames that left on the model's loopback wire, and are neither received nor dropped. */
function missingFrames({ nic, model }: WiredNic): number {
  if (model === undefined) return 0;
  const [driver, device] = [nic.stats(), model.stats()];
  return device.transmitted - driver.rx.packets - totalCount(rxDropsOf(driver, device));
}
