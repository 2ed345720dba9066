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
import { workerLinkOf } from './worker-link.js';

/**
 * An open gVNIC. It receives from all its queues at once, and sends each flow on one queue. Its
 * streams survive resets, and complete when the NIC closes. Packet streams error if the NIC fails.
 */
export interface Nic extends Receiver, Sender, AsyncDisposable {
  readonly info: NicInfo;
  /** The device's features in this queue format. Asking for others fails with `unsupported`. */
  readonly capabilities: Capabilities;
  /** The installed flow rules, in order of id. */
  readonly flowRules: readonly PlacedFlowRule[];
  readonly state: NicState;
  /** Emits the current state, and then each change. */
  readonly state$: Observable<NicState>;
  /** Whether the link is up now. */
  readonly link: boolean;
  /** Emits whether the link is up now, and then each change. */
  readonly link$: Observable<boolean>;
  /** Emits whether any TX queue is holding its sources back now, and then each change. */
  readonly pressure$: Observable<boolean>;
  /** Replays the last 256 events, and then emits each new event. */
  readonly events$: Observable<NicEvent>;
  readonly rx: readonly RxQueue[];
  readonly tx: readonly TxQueue[];
  stats(): NicStats;
  /** Emits `stats()` now, and then at each interval. The default interval is 1000 ms. */
  watchStats(intervalMs?: number): Observable<NicStats>;
  /** Returns the active states and each queue's rings, without reading a register. */
  snapshot(): NicSnapshot;
  /**
   * Changes some settings; `undefined` restores a default. Any change other than to RSS, interrupt
   * moderation or the filter restarts the queues. If this rejects, the old settings stay in force.
   */
  configure(changes: Settings): Promise<void>;
  /** Installs a flow steering rule, and resolves with the rule's id. */
  addFlowRule(rule: FlowRule): Promise<number>;
  deleteFlowRule(id: number): Promise<void>;
  /** Asks the device for its link speed, in megabits a second. */
  linkSpeed(): Promise<number>;
  /**
   * Resets the device, and resolves when it runs again. A call in the state `resetting` joins the
   * reset under way. A call during the bring-up that follows causes another reset.
   */
  reset(): Promise<void>;
  /**
   * Stops the device and frees its memory, without waiting for frames to go out. Rejects if the
   * device does not confirm its reset, and `close` may then be called again.
   */
  close(): Promise<void>;
}

/** Throws if the function named `caller` got a model or an unawaited promise in place of a NIC. */
export function checkNic(caller: string, nic: unknown): Nic {
  if (workerLinkOf(nic)) {
    const message = `${caller} takes the NIC that openNic resolves to, and not a worker's queues. Call it on the main thread.`;
    throw new GvnicError('invalid-option', message);
  }
  if ((nic as Partial<Nic> | undefined)?.packets$ !== undefined) return nic as Nic;
  throw new GvnicError('invalid-option', `${caller} takes the NIC that openNic resolves to.`);
}
