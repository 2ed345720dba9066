import type { Observable } from 'rxjs';
import { GvnicError } from '../util/errors.js';
import type { Capabilities } from '../hw/control/admin/description.js';
import type { FlowRule, PlacedFlowRule } from '../hw/control/admin/flow-rules.js';
import type { Settings } from '../hw/control/settings.js';
import type { NicEvent, NicState } from './events.js';
import type { NicInfo } from './info.js';
import type { Receiver, RxQueue, Sender, TxQueue } from './queues.js';
import type { NicSnapshot } from './snapshot.js';
import type { NicStats } from './stats.js';

/**
 * An open gVNIC. It receives from all its queues at once, and sends each flow on one queue. Its
 * streams live through resets, and complete when it closes. Packet streams error if it fails.
 */
export interface Nic extends Receiver, Sender, AsyncDisposable {
  readonly info: NicInfo;
  /** What this device can do in this format. Asking for anything else fails with `unsupported`. */
  readonly capabilities: Capabilities;
  /** In order of id. */
  readonly flowRules: readonly PlacedFlowRule[];
  readonly state: NicState;
  /** The state now, and each change. */
  readonly state$: Observable<NicState>;
  /** Whether the link is up now. */
  readonly link: boolean;
  /** Whether the link is up now, and each change. */
  readonly link$: Observable<boolean>;
  /** Whether any TX queue is holding its sources back now, and each change. */
  readonly pressure$: Observable<boolean>;
  /** The last 256 events, and then each new one. */
  readonly events$: Observable<NicEvent>;
  readonly rx: readonly RxQueue[];
  readonly tx: readonly TxQueue[];
  stats(): NicStats;
  /** `stats()` now, and then at each interval. Default: 1000 ms. */
  watchStats(intervalMs?: number): Observable<NicStats>;
  /** The active states, and each queue's rings. It reads no register, and changes nothing. */
  snapshot(): NicSnapshot;
  /**
   * Changes some settings; `undefined` puts one back to its default. All but RSS, moderation and
   * the filter restart the queues. If it rejects, the old settings are still in force.
   */
  configure(changes: Settings): Promise<void>;
  /** Resolves with the rule's id. */
  addFlowRule(rule: FlowRule): Promise<number>;
  deleteFlowRule(id: number): Promise<void>;
  /** In megabits a second. */
  linkSpeed(): Promise<number>;
  /**
   * Resets the device, and resolves when it runs again. While `resetting`, it joins that reset.
   * During the bring-up that follows, it resets again.
   */
  reset(): Promise<void>;
  /**
   * Stops the device and frees its memory, without waiting for frames to go out. Rejects if the
   * device does not confirm its reset; it may then be called again.
   */
  close(): Promise<void>;
}

/** For functions that take a NIC, and may be given a model, or a promise that was not awaited. */
export function checkNic(taker: string, nic: unknown): Nic {
  if ((nic as Partial<Nic> | undefined)?.packets$ !== undefined) return nic as Nic;
  throw new GvnicError('invalid-option', `${taker} takes the NIC that openNic resolves to.`);
}
