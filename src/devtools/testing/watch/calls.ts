import type { Nic } from '../../../nic/nic.js';
import { CallSite } from '../call-site.js';
import type { Simulation } from '../time/simulation.js';
import type { Call, Ledger, Party } from './nic-log.js';
import type { Receipts } from './rx-recorder.js';

/** One party's use of one NIC. */
export interface Watcher {
  readonly nic: Nic;
  /** What the stage calls it. */
  readonly name: string;
  readonly by: Party;
  readonly ledger: Ledger;
  readonly receipts: Receipts;
  /** The party's own, in which its subscribers are called. */
  readonly simulation: Simulation;
  /** Where it first reached for packets, for a pipeline that somebody else subscribes to. */
  firstUse?: CallSite;
}

export function track<T>({ ledger, by }: Watcher, call: Call, promise: Promise<T>): Promise<T> {
  // There can be a great many sends, and they say little about where a script is.
  if (call.name !== 'send') call.site = new CallSite();
  call.by = by;
  ledger.calls.push(call);
  const note = (): void => void (call.settled = true);
  // Watching a promise counts as handling its rejection, so the app gets another.
  if (by === 'app') return promise.finally(note);
  promise.then(note, note);
  return promise;
}
