import type { Nic } from '../../../nic/nic.js';
import { CallSite } from '../call-site.js';
import type { Simulation } from '../time/simulation.js';
import type { CallRecord, NicLog, NicUser } from './nic-log.js';
import type { RxRecorder } from './rx-recorder.js';

/** The state that the recording wrappers need, for one caller's use of one NIC. */
export interface WatchContext {
  readonly nic: Nic;
  /** The NIC's name in the scenario: `nic`, `peer` or `output`. */
  readonly name: string;
  readonly by: NicUser;
  readonly log: NicLog;
  readonly rxRecorder: RxRecorder;
  /** The caller's simulation, in which its subscribers run. */
  readonly simulation: Simulation;
  /** Where the caller first read `packets$` or `rx`. Reported if other code subscribes. */
  firstUse?: CallSite;
}

/** Logs a call of a NIC method, and marks the call as settled when its promise settles. */
export function trackCall<T>(
  { log, by }: WatchContext,
  call: CallRecord,
  promise: Promise<T>,
): Promise<T> {
  // Skip the stack trace for `send`: the calls are many, and rarely show where a script is stuck.
  if (call.name !== 'send') call.site = new CallSite();
  call.by = by;
  log.calls.push(call);
  const note = (): void => void (call.settled = true);
  // `then` marks a rejection as handled, so the app gets a new promise that it must handle itself.
  if (by === 'app') return promise.finally(note);
  promise.then(note, note);
  return promise;
}
