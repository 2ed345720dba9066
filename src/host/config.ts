// The host's IP configuration, as applications see it and as a DHCP lease gives it.
import type { Ip } from './address.js';

/** An entry in the host's routing table. */
export interface Route {
  /** The destination prefix, such as `10.0.0.0/24`. */
  readonly destination: string;
  /** The next hop's address. Absent if the destination is on-link. */
  readonly gateway?: string;
}

/** The host's IP configuration. */
export interface HostConfig {
  /** The host's first IPv4 address, or else its first IPv6 address, with no prefix length. */
  readonly address: string;
  /** The length of the subnet prefix of `address`, in bits. */
  readonly prefixLength: number;
  /** The routing table: IPv4 and then IPv6, each with the longest prefix first. */
  readonly routes: readonly Route[];
  /** The MTU in bytes: the NIC's, or the DHCP lease's or the TAP's if that is lower. */
  readonly mtu: number;
  /** The name servers that the lease offers. The host itself resolves no names. */
  readonly dns: readonly string[];
}

export interface IpPrefix<Address extends Ip = Ip> {
  readonly ip: Address;
  readonly prefixLength: number;
}

/** A route in numeric form. A gateway of 0 means that the destination is on-link, as in DHCP. */
export interface RouteEntry<Address extends Ip = Ip> extends IpPrefix<Address> {
  readonly gateway: Address | 0;
  /** The address to send from, if the route names one. */
  readonly source?: Address | undefined;
}

/** The IPv4 configuration that a DHCP lease gives the host. */
export interface Assignment extends IpPrefix<number> {
  readonly routes: readonly RouteEntry<number>[];
  readonly mtu?: number;
  readonly dns?: readonly number[];
}
