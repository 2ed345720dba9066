import type { Feature } from '../protocol/description.js';
import { demand, Refusal } from './admin/refusal.js';
import type { Resources } from './admin/resources.js';
import { StatsReporter } from './admin/stats-reporter.js';
import type { DeviceContext } from './device-context.js';
import type { Egress } from './queues/tx-engine.js';
import { Steering } from './steering.js';

/** All that admin commands set up, and that a reset forgets. */
export class Firmware {
  readonly context: DeviceContext;
  readonly egress: Egress;
  readonly steering = new Steering();
  readonly stats: StatsReporter;
  resources: Resources | undefined;
  mtu: number;
  osType = 0;
  /** The driver said that it understands the alternate encoding of a miss completion. */
  alternateMiss = false;

  constructor(context: DeviceContext, egress: Egress) {
    this.context = context;
    this.egress = egress;
    this.mtu = context.spec.mtu;
    this.stats = new StatsReporter(
      context,
      () => this.resources?.rx.filter((queue) => queue !== undefined) ?? [],
    );
  }

  needFeature(feature: Feature): void {
    if (!this.context.spec.features.includes(feature)) throw new Refusal('unimplemented');
  }

  /** Writes a command's output to the buffer that the driver gave. */
  answer(address: number, available: number, bytes: Uint8Array): void {
    demand(
      bytes.length <= available,
      `a buffer of ${available} bytes for an answer of ${bytes.length}`,
    );
    this.context.space.write(address, bytes);
  }

  close(): void {
    this.stats.detach();
    this.resources?.close();
  }
}
