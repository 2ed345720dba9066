// The context of the DHCP state machine, and helpers for its guards, actions and delays.
import { BROADCAST_IP } from '../address.js';
import { leaseOf, type Ack, type Binding, type Lease } from './lease.js';
import type { ClientMessage, ServerMessage } from './message.js';

/** The client's I/O. The machine sees decoded messages, never bytes. */
export interface DhcpIo {
  now(): number;
  /** Returns a random number in [0, 1). */
  random(): number;
  send(outgoing: ClientMessage, to: number): void;
  /** Configures the host with a lease, or removes the host's address if `lease` is undefined. */
  setLease(lease: Lease | undefined): void;
}

export interface DhcpContext {
  readonly io: DhcpIo;
  readonly xid: number;
  /** The number of tries since the transaction began, or since an offer was first accepted. */
  readonly tries: number;
  /** The number of consecutive attempts that ended in a NAK or an unanswered request. */
  readonly failures: number;
  readonly startedAt: number;
  readonly sentAt: number;
  /** The DHCP `secs` field: the age of the transaction. A request reuses its discover's value. */
  readonly seconds: number;
  /** The offer that the client accepted in this transaction. */
  readonly offer?: Binding;
  readonly lease?: Lease;
  readonly leasedAt: number;
  /** Whether the link has been down since the last ACK, so the host may be on another network. */
  readonly mayHaveMoved: boolean;
}

export type DhcpEvent = ServerMessage | { readonly type: 'linkUp' };

const FIRST_RETRY_MS = 2000;
const MAX_RETRY_MS = 64_000;
const MIN_RENEWAL_RETRY_MS = 60_000;

type Deadline = 'renewMs' | 'rebindMs' | 'expireMs';

export function timeLeft({ io, lease, leasedAt }: DhcpContext, deadline: Deadline): number {
  return Math.max(0, leasedAt + lease![deadline] - io.now());
}

/** The retry delay doubles each time, with ±25% jitter so that clients do not retry in step. */
export function backOffMs({ io }: DhcpContext, count: number): number {
  return Math.min(FIRST_RETRY_MS * 2 ** (count - 1), MAX_RETRY_MS) * (0.75 + io.random() / 2);
}

/** A renewal is retried after half of the remaining time, but at least 60 s (RFC 2131, 4.4.5). */
export function renewalRetryMs(context: DhcpContext, deadline: Deadline): number {
  return Math.max(timeLeft(context, deadline) / 2, MIN_RENEWAL_RETRY_MS);
}

/** A missing server ID matches any server, as some servers send it only in offers, or never. */
export function isSameServer(
  binding: Binding | undefined,
  { server }: { readonly server?: number },
): boolean {
  if (binding === undefined) return false;
  return server === undefined || binding.server === undefined || server === binding.server;
}

/** Fills gaps in an ACK from the offer or the current lease, unless that is another network's. */
export function leaseFromAck(
  { offer, lease, mayHaveMoved }: DhcpContext,
  ack: Ack,
): Lease | undefined {
  if (isSameServer(offer, ack)) return leaseOf(ack, offer);
  const continues = lease?.ip === ack.ip && (!mayHaveMoved || isSameServer(lease, ack));
  return leaseOf(ack, continues ? lease : undefined);
}

export function isUsableAck(context: DhcpContext, event: DhcpEvent): event is DhcpEvent & Ack {
  if (event.type !== 'ack' || event.xid !== context.xid) return false;
  return leaseFromAck(context, event) !== undefined;
}

export function sendDhcp(
  { io, xid, seconds }: DhcpContext,
  message: Omit<ClientMessage, 'xid' | 'seconds'>,
  to: number = BROADCAST_IP,
): void {
  io.send({ ...message, xid, seconds }, to);
}
