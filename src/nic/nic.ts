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
 * An open gVNIC, as `openNic` returns it. It receives from all its queues at once, and sends each
 * flow on one queue. Close it with `close()` or `await using`.
 *
 * Its streams survive resets, and complete when the NIC closes. If the NIC fails, its packet
 * streams error. Methods that need the device reject with `closed` once the NIC has closed or
 * failed.
 */
export interface Nic extends Receiver, Sender, AsyncDisposable {
  /** The bus, MAC address, queue format and limits of the device, and the settings in force. */
  readonly info: NicInfo;
  /**
   * The features that the device has in this queue format. Asking for a feature that it lacks fails
   * with `unsupported`.
   */
  readonly capabilities: Capabilities;
  /** The installed flow rules, in order of id. */
  readonly flowRules: readonly PlacedFlowRule[];
  /** The current lifecycle state. */
  readonly state: NicState;
  /** Emits the current state, and then each change. */
  readonly state$: Observable<NicState>;
  /** Whether the link is up now. */
  readonly link: boolean;
  /** Emits whether the link is up now, and then each change. */
  readonly link$: Observable<boolean>;
  /** Emits whether any TX queue is holding its sources back now, and then each change. */
  readonly pressure$: Observable<boolean>;
  /**
   * Replays the last 256 events, such as resets and link changes, and then emits each new event.
   */
  readonly events$: Observable<NicEvent>;
  /**
   * The RX queues, by index. The array never changes, so read `rx` again after `configure` has
   * changed the number of queues.
   */
  readonly rx: readonly RxQueue[];
  /**
   * The TX queues, by index. The array never changes, so read `tx` again after `configure` has
   * changed the number of queues.
   */
  readonly tx: readonly TxQueue[];
  /** Returns the current counters, in total and for each queue. Resets do not clear them. */
  stats(): NicStats;
  /**
   * Emits `stats()` at once, and then every `intervalMs` milliseconds until the NIC closes. The
   * interval is an integer from 1 to 2^31 - 1. Default: 1000.
   */
  watchStats(intervalMs?: number): Observable<NicStats>;
  /** Returns the active states and the state of each queue's rings. It reads no device register. */
  snapshot(): NicSnapshot;
  /**
   * Changes the given settings, and resolves when they are in force. A setting given as `undefined`
   * returns to its default. RSS, interrupt moderation and the filter change while the NIC runs. Any
   * other change resets the device.
   *
   * Rejects with `invalid-option` for a value that is not allowed, `unsupported` for a feature that
   * the device lacks, and `admin-refused` if the device refuses. The old settings then stay in
   * force.
   */
  configure(changes: Settings): Promise<void>;
  /**
   * Installs a flow steering rule, and resolves with the rule's id. The rule survives resets.
   *
   * Rejects with `unsupported` if the device has no flow steering, `overflow` if its rule table is
   * full, and `invalid-option` if the rule is invalid or its id is taken.
   */
  addFlowRule(rule: FlowRule): Promise<number>;
  /** Deletes the flow rule with this id. Rejects with `invalid-option` if there is no such rule. */
  deleteFlowRule(id: number): Promise<void>;
  /** Asks the device for its link speed, and resolves with it in megabits a second. */
  linkSpeed(): Promise<number>;
  /**
   * Resets the device, and resolves when it runs again. Rejects if the NIC fails or closes first.
   *
   * A call in the state `resetting` joins the reset under way. A call during the bring-up that
   * follows causes another reset.
   */
  reset(): Promise<void>;
  /**
   * Stops the device and frees its memory. It does not wait for frames to go out, so await your
   * sends first.
   *
   * Rejects with `reset-timeout` if the device does not confirm its reset. You may then call
   * `close` again.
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
