import { BROADCAST_IP, formatIp, maskOf } from './address.js';

/** Where packets for some addresses go. */
export interface Route {
  /** Such as `10.0.0.0/24`. */
  readonly destination: string;
  /** Absent where the destination is on the link. */
  readonly gateway?: string;
}

/** The host's place on the network. */
export interface HostConfig {
  readonly address: string;
  readonly prefixLength: number;
  /** Most specific first. */
  readonly routes: readonly Route[];
  /** The NIC's MTU, or the lease's if that is lower. */
  readonly mtu: number;
  /** The name servers that the lease offers. The host itself resolves no names. */
  readonly dns: readonly string[];
}

export interface Prefix {
  readonly ip: number;
  readonly prefixLength: number;
}

/** A gateway of 0 means on the link, as in DHCP. */
export interface RouteEntry extends Prefix {
  readonly gateway: number;
}

export interface Assignment extends Prefix {
  readonly routes: readonly RouteEntry[];
  readonly mtu?: number;
  readonly dns?: readonly number[];
}

/** With `gateway`, if there is one, in place of any default route. */
export function withGateway(assignment: Assignment, gateway: number | undefined): Assignment {
  if (gateway === undefined) return assignment;
  const others = assignment.routes.filter(({ prefixLength }) => prefixLength > 0);
  return { ...assignment, routes: [...others, { ip: 0, prefixLength: 0, gateway }] };
}

/** An address and its routing table. */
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
        // A server names the client as its own gateway to have it ask ARP for every address.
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

  /** The neighbour that a packet for `ip` goes to. A gateway is always taken to be on the link. */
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
