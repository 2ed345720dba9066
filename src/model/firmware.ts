import type { DeviceFeature } from '../protocol/description.js';
import { checkArg, Refusal } from './admin/refusal.js';
import type { DeviceResources } from './admin/resources.js';
import { TimerGroup, type DeviceContext } from './device-context.js';
import type { Egress } from './queues/tx-engine.js';
import type { Steering } from './steering.js';

/** The device state that admin commands set up and that a reset discards. */
export class Firmware {
  readonly context: DeviceContext;
  readonly egress: Egress;
  readonly steering: Steering;
  readonly statsTimer: TimerGroup;
  resources: DeviceResources | undefined;
  mtu: number;
  osType = 0;
  /** Whether the driver declared that it understands the alternate encoding of a TX miss. */
  alternateMiss = false;

  constructor(context: DeviceContext, egress: Egress, steering: Steering) {
    this.steering = steering;
    this.context = context;
    this.egress = egress;
    this.mtu = context.spec.mtu;
    this.statsTimer = new TimerGroup(context.clock);
  }

  requireFeature(feature: DeviceFeature): void {
    if (!this.context.spec.features.includes(feature)) throw new Refusal('unimplemented');
  }

  /** Under `refuses-optional-commands`, refuses a command whose failure Linux tolerates. */
  checkOptionalCommand(): void {
    if (this.context.hasQuirk('refuses-optional-commands')) throw new Refusal('unimplemented');
  }

  /** Under `linux-values-only`, refuses a value that other drivers send but Linux never does. */
  checkLinuxValue(isLinuxValue: boolean): void {
    if (!isLinuxValue && this.context.hasQuirk('linux-values-only'))
      throw new Refusal('invalidArgument');
  }

  /** Writes a command's output to the buffer that the driver gave. */
  respond(address: number, available: number, bytes: Uint8Array): void {
    checkArg(
      bytes.length <= available,
      `a buffer of ${available} bytes for an answer of ${bytes.length}`,
    );
    this.context.space.write(address, bytes);
  }

  close(): void {
    this.statsTimer.clear();
    this.resources?.reset();
  }
}
