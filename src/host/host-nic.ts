import type { Observable } from 'rxjs';
import type { NicState } from '../nic/events.js';
import type { Sender } from '../nic/queues.js';
import type { Packet } from '../streams/rx/burst.js';
import { GvnicError } from '../util/errors.js';

/** The part of a NIC that a host uses. Both a `Nic` and a worker's queues fit this type. */
export interface HostNic extends Sender {
  /** The received packets. */
  readonly packets$: Observable<Packet>;
  /** Emits whether the link is up now, and then each change. */
  readonly link$: Observable<boolean>;
  /** The NIC's MAC address, and its MTU in bytes. */
  readonly info: { readonly mac: string; readonly mtu: number };
  /** The NIC's lifecycle state. If it is present, the host can wait for a reset to finish. */
  readonly state?: NicState;
  /** Emits each change of `state`. If it is present, the host learns of a new MTU at once. */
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
