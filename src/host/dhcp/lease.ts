// What a server's options amount to.
import type { Assignment, RouteEntry } from '../config.js';

/** A timer reaches 24.8 days. A longer lease, or an endless one, is renewed as if it were this long. */
const MAX_LEASE_SECONDS = 24 * 86_400;

/** The options that hold until a server changes them. Each is absent if a message leaves it out. */
export interface LeaseParameters {
  readonly leaseSeconds?: number;
  readonly prefixLength?: number;
  readonly routes?: readonly RouteEntry[];
  readonly mtu?: number;
  readonly dns?: readonly number[];
}

/** An address, as a server offers or grants it. */
export interface Binding {
  readonly ip: number;
  readonly server: number;
  readonly parameters: LeaseParameters;
}

export interface Ack extends Omit<Binding, 'server'> {
  readonly server?: number;
  readonly renewSeconds?: number;
  readonly rebindSeconds?: number;
}

export interface Lease extends Binding, Assignment {
  /** From when it was asked for. */
  readonly renewMs: number;
  readonly rebindMs: number;
  readonly expireMs: number;
}

/** What `ack` leaves out comes from `earlier`. Nothing, if there is still no server or lease time. */
export function leaseOf(ack: Ack, earlier: Binding | undefined): Lease | undefined {
  const { ip, server = earlier?.server } = ack;
  const parameters = { ...earlier?.parameters, ...ack.parameters };
  const { leaseSeconds = 0, prefixLength, routes = [], mtu, dns } = parameters;
  if (leaseSeconds === 0 || server === undefined) return undefined;
  const seconds = Math.min(leaseSeconds, MAX_LEASE_SECONDS);
  const rebind = before(seconds, ack.rebindSeconds) ?? seconds * 0.875;
  const renew = before(rebind, ack.renewSeconds) ?? Math.min(seconds / 2, rebind);
  return {
    ip,
    server,
    parameters,
    // With no mask the routes say what is on the link. With neither, only the address can.
    prefixLength: prefixLength ?? (routes.length > 0 ? 32 : classfulPrefixLength(ip)),
    routes,
    mtu,
    dns,
    renewMs: renew * 1000,
    rebindMs: rebind * 1000,
    expireMs: seconds * 1000,
  };
}

function before(limit: number, time: number | undefined): number | undefined {
  return time && time < limit ? time : undefined;
}

function classfulPrefixLength(ip: number): number {
  if (ip < 0x8000_0000) return 8;
  return ip < 0xc000_0000 ? 16 : 24;
}
