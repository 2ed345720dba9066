import { statName, statsEntry, statsHeader, type CommandFields } from '../../protocol/admin.js';
import { recordOrRethrow, TimerGroup, type DeviceContext } from '../device-context.js';
import type { RxEngine } from '../queues/rx-engine.js';
import { checkArg } from './refusal.js';

const MAX_BUFFER_BYTES = 1024 * 1024;
const MAX_TIMER_MS = 2 ** 31 - 1;

/** Writes the device's statistics at the end of the buffer that the driver attached. */
export class StatsReporter {
  readonly #context: DeviceContext;
  readonly #timers: TimerGroup;
  readonly #liveQueues: () => RxEngine[];

  constructor(context: DeviceContext, liveQueues: () => RxEngine[]) {
    this.#context = context;
    this.#timers = new TimerGroup(context.clock);
    this.#liveQueues = liveQueues;
  }

  attach({ address, length, intervalMs }: CommandFields<'reportStats'>): void {
    this.detach();
    if (length === 0) return;
    checkArg(
      length >= statsHeader.size && length <= MAX_BUFFER_BYTES,
      `a statistics buffer of ${length} bytes`,
    );
    this.#context.space.check(address, length, 'write');
    const refresh = (): void => {
      try {
        this.#write(address, length);
        if (intervalMs > 0) this.#timers.after(Math.min(intervalMs, MAX_TIMER_MS), refresh);
      } catch (error) {
        recordOrRethrow(this.#context, error);
      }
    };
    refresh();
  }

  detach(): void {
    this.#timers.clear();
  }

  /** Writes nothing if no RX queue exists. That matters: DPDK frees the buffer when it stops. */
  #write(address: number, length: number): void {
    const entries = this.#liveQueues().flatMap(
      ({ setup: { id: queueId }, noBufferDrops, oversizeDrops }) => [
        { queueId, name: statName.rxQueueDrops, value: noBufferDrops + oversizeDrops },
        { queueId, name: statName.rxNoBufferDrops, value: noBufferDrops },
        { queueId, name: statName.rxOversizeDrops, value: oversizeDrops },
        // This count stays 0: packets with bad checksums are flagged and delivered, not dropped.
        { queueId, name: statName.rxChecksumDrops, value: 0 },
      ],
    );
    const bytes = statsEntry.encodeArray(entries);
    if (statsHeader.size + bytes.length > length || !this.#context.busMaster) return;
    this.#context.space.write(address + length - bytes.length, bytes);
  }
}
