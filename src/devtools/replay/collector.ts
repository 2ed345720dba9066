import type { CaptureWriter } from '../../capture/writer.js';
import type { OpenedNic } from '../../cli/shared/device.js';
import { dropsOf, total } from '../../cli/shared/drops.js';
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

  readonly #device: OpenedNic;
  #ended = false;
  #writing = false;
  #onPacket: (() => void) | undefined;

  constructor(
    device: OpenedNic,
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
  async catchUp(): Promise<void> {
    const { wire } = this.#device;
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

  #nextPacket(): Promise<boolean> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, RECHECK_MS, false);
      this.#onPacket = () => {
        this.#onPacket = undefined;
        clearTimeout(timer);
        resolve(true);
      };
    });
  }

  async #writeAll(writer: CaptureWriter, times: OriginalTimes | undefined): Promise<void> {
    for await (const packet of this.#device.nic) {
      this.#writing = true;
      await writer.write(times ? { ...times.next(), data: packet.data } : packet);
      this.#writing = false;
      this.#onPacket?.();
    }
  }

  /** The driver counts what a subscriber was shown, and bursts show it without a copy. */
  async #countAll(): Promise<void> {
    const queues = this.#device.nic.rx;
    await Promise.all(queues.map(({ bursts$ }) => bursts$.forEach(() => this.#onPacket?.())));
  }
}

/** Frames that left on the model's loopback wire, and are neither received nor dropped. */
function missingFrames(device: OpenedNic): number {
  const { nic, model } = device;
  if (model === undefined) return 0;
  return model.stats().transmitted - nic.stats().rx.packets - total(dropsOf(device));
}
