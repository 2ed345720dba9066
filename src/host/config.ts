import { BROADCAST_IP, formatIp, maskOf } from './address.js';

/** An entry in the host's routing table. */
export interface Route {
  /** The destination prefix, such as `10.0.0.0/24`. */
  readonly destination: string;
  /** The next hop's address. Absent if the destination is on-link. */
  readonly gateway?: string;
}

/** The host's IPv4 configuration. */
export interface HostConfig {
  readonly address: string;
  readonly prefixLength: number;
  /** The routing table, with the longest prefix first. */
  readonly routes: readonly Route[];
  /** The NIC's MTU, or the lease's if that is lower. */
  readonly mtu: number;
  /** The name servers that the lease offers. The host itself resolves no names. */
  readonly dns: readonly string[];
}

export interface Ipv4Prefix {
  readonly ip: number;
  readonly prefixLength: number;
}

/** A route in numeric form. A gateway of 0 means that the destination is on-link, as in DHCP. */
export interface RouteEntry extends Ipv4Prefix {
  readonly gateway: number;
}

/** The IP configuration given to the host, by a DHCP lease or by the `address` option. */
export interface Assignment extends Ipv4Prefix {
  readonly routes: readonly RouteEntry[];
  readonly mtu?: number;
  readonly dns?: readonly number[];
}

/** Returns `assignment` with its default route replaced by `gateway`, if `gateway` is given. */
export function withGateway(assignment: Assignment, gateway: number | undefined): Assignment {
  if (gateway === undefined) return assignment;
  const others = assignment.routes.filter(({ prefixLength }) => prefixLength > 0);
  return { ...assignment, routes: [...others, { ip: 0, prefixLength: 0, gateway }] };
}

/** The host's IP address and routing table. */
export class Network {
  readonly ip: number;
  readonly mtu: number;
  readonly #assignment: Assignment;
  readonly #broadcast: number;
  readonly #routes: readonly (RouteEntry & { readonly mask: number })[];

  constructor(assignment: Assignment) {
    const { ip, prefixLength, routes, mtu = Infinity } = assignment;
    this.#assignment = assignment;
    this.ip = ip;
    this.mtu = mtu;
    this.#broadcast = prefixLength < 31 ? (ip | ~maskOf(prefixLength)) >>> 0 : BROADCAST_IP;
    const subnet = prefixLength < 32 ? [{ ip, prefixLength, gateway: 0 }] : [];
    this.#routes = [...subnet, ...routes]
      .map((route) => {
        const mask = maskOf(route.prefixLength) | 0;
        // A DHCP server marks a route as on-link by naming the client itself as the gateway.
        const gateway = route.gateway === ip ? 0 : route.gateway;
        return { ...route, mask, gateway, ip: route.ip & mask };
      })
      .toSorted((a, b) => b.prefixLength - a.prefixLength);
  }

  get firstGateway(): number | undefined {
    return this.#routes.find(({ gateway }) => gateway !== 0)?.gateway;
  }

  isBroadcast(ip: number): boolean {
    return ip === BROADCAST_IP || ip === this.#broadcast;
  }

  /** Returns the next hop for `ip`, if there is a route. Gateways are assumed to be on-link. */
  nextHop(ip: number): number | undefined {
    for (const route of this.#routes)
      if ((ip & route.mask) === route.ip) return route.gateway || ip;
    return undefined;
  }

  isGateway(ip: number): boolean {
    return this.#routes.some(({ gateway }) => gateway === ip);
  }

  describe(nicMtu: number): HostConfig {
    const { prefixLength, dns = [] } = this.#assignment;
    return {
      address: formatIp(this.ip),
      prefixLength,
      routes: this.#routes.map((route) => {
        const destination = `${formatIp(route.ip)}/${route.prefixLength}`;
        return route.gateway ? { destination, gateway: formatIp(route.gateway) } : { destination };
      }),
      mtu: Math.min(nicMtu, this.mtu),
      dns: dns.map(formatIp),
    };
  }
}
