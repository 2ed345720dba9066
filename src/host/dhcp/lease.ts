// Turns the options in a DHCP server's ACK into a lease.
import type { Assignment, RouteEntry } from '../config.js';

/** A timer can wait only 24.8 days, so a longer or infinite lease is treated as 24 days long. */
const MAX_LEASE_SECONDS = 24 * 86_400;

/** DHCP options that stay valid until a server changes them. A message may omit any of them. */
export interface LeaseParameters {
  readonly leaseSeconds?: number;
  readonly prefixLength?: number;
  readonly routes?: readonly RouteEntry<number>[];
  readonly mtu?: number;
  readonly dns?: readonly number[];
}

/** An IP address and its options, as a DHCP server offers or grants them. */
export interface Binding {
  readonly ip: number;
  /** The server's identifier. Some servers never give one, and are reached by broadcast. */
  readonly server?: number | undefined;
  readonly parameters: LeaseParameters;
}

export interface Ack extends Binding {
  readonly renewSeconds?: number;
  readonly rebindSeconds?: number;
}

export interface Lease extends Binding, Assignment {
  /** T1, T2 and the lease time, each counted from when the client sent its request. */
  readonly renewMs: number;
  readonly rebindMs: number;
  readonly expireMs: number;
}

/** Fills gaps in `ack` from `earlier`. Returns undefined if neither has a lease time. */
export function leaseOf(ack: Ack, earlier: Binding | undefined): Lease | undefined {
  const { ip, server = earlier?.server } = ack;
  const parameters = { ...earlier?.parameters, ...ack.parameters };
  const { leaseSeconds = 0, prefixLength, routes = [], mtu, dns } = parameters;
  if (leaseSeconds === 0) return undefined;
  const seconds = Math.min(leaseSeconds, MAX_LEASE_SECONDS);
  const rebind = ifBefore(seconds, ack.rebindSeconds) ?? seconds * 0.875;
  const renew = ifBefore(rebind, ack.renewSeconds) ?? Math.min(seconds / 2, rebind);
  return {
    ip,
    server,
    parameters,
    // Without a subnet mask, use /32 if routes say what is on-link, or else the address's class.
    prefixLength: prefixLength ?? (routes.length > 0 ? 32 : classfulPrefixLength(ip)),
    routes,
    mtu,
    dns,
    renewMs: renew * 1000,
    rebindMs: rebind * 1000,
    expireMs: seconds * 1000,
  };
}

function ifBefore(limit: number, time: number | undefined): number | undefined {
  return time && time < limit ? time : undefined;
}

function classfulPrefixLength(ip: number): number {
  if (ip < 0x8000_0000) return 8;
  return ip < 0xc000_0000 ? 16 : 24;
}
