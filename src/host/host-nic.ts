import type { Observable } from 'rxjs';
import type { NicState } from '../nic/events.js';
import type { Sender } from '../nic/queues.js';
import type { Packet } from '../streams/rx/burst.js';
import { GvnicError } from '../util/errors.js';

/** The part of a NIC that a host uses. A `Nic` is one, and so are a worker's queues. */
export interface HostNic extends Sender {
  readonly packets$: Observable<Packet>;
  /** Emits whether the link is up now, and then each change. */
  readonly link$: Observable<boolean>;
  readonly info: { readonly mac: string; readonly mtu: number };
  /** If there is a state, the host waits out resets, and hears of a new MTU at once. */
  readonly state?: NicState;
  readonly state$?: Observable<NicState>;
}

export function checkHostNic(nic: HostNic): void {
  const { packets$, link$, send, sendAll, info } = Object(nic) as Partial<HostNic>;
  if (packets$ && link$ && send && sendAll && info) return;
  throw new GvnicError(
    'invalid-option',
    "openHost takes the NIC that openNic resolves to, a worker's queues, or an object with its packets$, send, sendAll, link$ and info.",
  );
}
