// What the DHCP machine remembers, and what its guards, actions and delays work out from that.
import { BROADCAST_IP } from '../address.js';
import { leaseOf, type Ack, type Binding, type Lease } from './lease.js';
import type { ClientMessage, ServerMessage } from './message.js';

/** The client's I/O. The machine sees decoded messages, never bytes. */
export interface DhcpPort {
  now(): number;
  /** From 0 up to 1. */
  random(): number;
  ask(outgoing: ClientMessage, to: number): void;
  /** Takes an address, or gives it up. */
  use(lease: Lease | undefined): void;
}

export interface DhcpContext {
  readonly port: DhcpPort;
  readonly xid: number;
  /** Messages sent in this state. */
  readonly tries: number;
  /** Attempts in a row that a server refused or left unfinished. */
  readonly setbacks: number;
  readonly startedAt: number;
  readonly askedAt: number;
  /** From the start of this transaction to its last try. A request repeats its discover's. */
  readonly seconds: number;
  /** The offer taken in this transaction. */
  readonly offer?: Binding;
  readonly lease?: Lease;
  readonly leasedAt: number;
  /** The link has been down since the last ACK, so this may be another network. */
  readonly mayHaveMoved: boolean;
}

export type DhcpEvent = ServerMessage | { readonly type: 'linkUp' };

const FIRST_RETRY_MS = 2000;
const MAX_RETRY_MS = 64_000;
const MIN_RENEWAL_RETRY_MS = 60_000;

type Deadline = 'renewMs' | 'rebindMs' | 'expireMs';

export function timeLeft({ port, lease, leasedAt }: DhcpContext, deadline: Deadline): number {
  return Math.max(0, leasedAt + lease![deadline] - port.now());
}

/** Doubles each time. A quarter either way keeps machines that started together apart. */
export function backOff({ port }: DhcpContext, count: number): number {
  return Math.min(FIRST_RETRY_MS * 2 ** (count - 1), MAX_RETRY_MS) * (0.75 + port.random() / 2);
}

export function halfOfWhatIsLeft(context: DhcpContext, deadline: Deadline): number {
  return Math.max(timeLeft(context, deadline) / 2, MIN_RENEWAL_RETRY_MS);
}

/** Some servers name themselves only in their offers. */
export function isFrom(
  binding: Binding | undefined,
  { server }: { readonly server?: number },
): boolean {
  return binding !== undefined && (server === undefined || server === binding.server);
}

/** An ACK may leave out what the offer or the last ACK said, but another network's does not apply. */
export function leaseFrom(
  { offer, lease, mayHaveMoved }: DhcpContext,
  ack: Ack,
): Lease | undefined {
  if (isFrom(offer, ack)) return leaseOf(ack, offer);
  const continues = lease?.ip === ack.ip && (!mayHaveMoved || isFrom(lease, ack));
  return leaseOf(ack, continues ? lease : undefined);
}

export function isLease(context: DhcpContext, event: DhcpEvent): event is DhcpEvent & Ack {
  return (
    event.type === 'ack' && event.xid === context.xid && leaseFrom(context, event) !== undefined
  );
}

export function ask(
  { port, xid, seconds }: DhcpContext,
  message: Omit<ClientMessage, 'xid' | 'seconds'>,
  to: number = BROADCAST_IP,
): void {
  port.ask({ ...message, xid, seconds }, to);
}
