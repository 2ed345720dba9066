import {
  ALL_NODES,
  ANY_IP,
  BROADCAST_IP,
  ipText,
  isIpv6,
  isLinkLocal,
  maskOf,
  solicitedNodeOf,
  type Ip,
} from './address.js';
import type { HostConfig, IpPrefix, RouteEntry } from './config.js';

export interface NetworkSpec {
  /** The host's addresses. It prefers to send from the earlier ones. */
  readonly addresses: readonly IpPrefix[];
  /** Prefixes whose every address is the host's, as the kernel's local routes give them. */
  readonly localRanges?: readonly IpPrefix[];
  /** Among routes of one prefix length, the earlier wins. */
  readonly routes: readonly RouteEntry[];
  readonly mtu?: number | undefined;
  readonly ipv6Mtu?: number | undefined;
  readonly dns?: readonly number[] | undefined;
}

/** A prefix that is ready to be matched. Its `ip` has no host bits. */
interface Masked extends IpPrefix {
  readonly mask: Ip;
}

interface ResolvedRoute extends Masked {
  readonly gateway: Ip;
  /** The address that the host sends from on this route. */
  readonly source: Ip | undefined;
}

function maskedOf({ ip, prefixLength }: IpPrefix): Masked {
  if (!isIpv6(ip))
    return { ip: ip & maskOf(prefixLength), prefixLength, mask: maskOf(prefixLength) | 0 };
  const mask = (1n << 128n) - (1n << BigInt(128 - prefixLength));
  return { ip: ip & mask, prefixLength, mask };
}

function contains(prefix: Masked, ip: Ip): boolean {
  // `&` takes two numbers or two bigints, and TypeScript cannot see that these are of one kind.
  return typeof ip === typeof prefix.ip && ((ip as number) & (prefix.mask as number)) === prefix.ip;
}

/** The routes to the subnets that addresses lie in. An address with a full-length prefix has none. */
export function subnetRoutesOf(addresses: readonly IpPrefix[]): RouteEntry[] {
  return addresses
    .filter(({ ip, prefixLength }) => prefixLength < (isIpv6(ip) ? 128 : 32))
    .map(({ ip, prefixLength }) => ({ ip, prefixLength, gateway: 0, source: ip }));
}

/** The host's addresses and routing table at one moment. A change makes a new `Network`. */
export class Network {
  /** The first IPv4 address, or `ANY_IP` if there is none. */
  readonly ip: number;
  readonly hasIpv6: boolean;
  readonly addresses: readonly IpPrefix[];
  readonly spec: NetworkSpec;
  readonly #own: ReadonlySet<Ip>;
  readonly #localRanges: readonly Masked[];
  /** The broadcast addresses and IPv6 multicast groups that the host hears. */
  readonly #groups = new Set<Ip>([BROADCAST_IP]);
  readonly #routes: readonly ResolvedRoute[];

  constructor(spec: NetworkSpec) {
    const { addresses } = spec;
    this.spec = spec;
    this.addresses = addresses;
    this.ip = (addresses.find(({ ip }) => !isIpv6(ip))?.ip ?? ANY_IP) as number;
    this.hasIpv6 = addresses.some(({ ip }) => isIpv6(ip));
    this.#own = new Set(addresses.map(({ ip }) => ip));
    this.#localRanges = (spec.localRanges ?? []).map(maskedOf);
    for (const { ip, prefixLength } of addresses) {
      if (isIpv6(ip)) this.#groups.add(ALL_NODES).add(solicitedNodeOf(ip));
      else if (prefixLength < 31) this.#groups.add((ip | ~maskOf(prefixLength)) >>> 0);
    }
    this.#routes = spec.routes
      .map((route) => {
        // A DHCP server marks a route as on-link by naming the client itself as the gateway.
        const gateway = this.#own.has(route.gateway) ? 0 : route.gateway;
        const isOwnSource = route.source !== undefined && this.owns(route.source);
        const source = isOwnSource
          ? route.source
          : this.#chooseSource(route.ip, gateway || route.ip);
        return { ...maskedOf(route), gateway, source };
      })
      .toSorted(
        (a, b) => Number(isIpv6(a.ip)) - Number(isIpv6(b.ip)) || b.prefixLength - a.prefixLength,
      );
  }

  get firstIpv4Gateway(): Ip | undefined {
    return this.#routes.find(({ gateway }) => gateway !== 0 && !isIpv6(gateway))?.gateway;
  }

  mtuFor(to: Ip): number {
    const { mtu = Infinity, ipv6Mtu = Infinity } = this.spec;
    return isIpv6(to) ? Math.min(mtu, ipv6Mtu) : mtu;
  }

  owns(ip: Ip): boolean {
    if (this.#own.has(ip)) return true;
    for (const range of this.#localRanges) if (contains(range, ip)) return true;
    return false;
  }

  /** Whether `ip` is a broadcast address, or an IPv6 multicast group, that the host hears. */
  isGroup(ip: Ip): boolean {
    return this.#groups.has(ip);
  }

  /** Returns the next hop for `ip`, if there is a route. Gateways are assumed to be on-link. */
  nextHop(ip: Ip): Ip | undefined {
    const route = this.#routeTo(ip);
    return route && (route.gateway || ip);
  }

  /** The address to send to `ip` from, or undefined if the host has none of that family. */
  sourceFor(ip: Ip): Ip | undefined {
    return this.#routeTo(ip)?.source ?? this.#chooseSource(ip, ip);
  }

  isGateway(ip: Ip): boolean {
    return this.#routes.some(({ gateway }) => gateway === ip);
  }

  /** Returns undefined if the host has no address. A link-local one counts only as `lastResort`. */
  describe(nicMtu: number, lastResort?: IpPrefix): HostConfig | undefined {
    const { mtu = Infinity, dns = [] } = this.spec;
    const first =
      this.addresses.find(({ ip }) => ip === this.ip) ??
      this.addresses.find(({ ip }) => !isLinkLocal(ip)) ??
      lastResort;
    if (first === undefined) return undefined;
    return {
      address: ipText(first.ip),
      prefixLength: first.prefixLength,
      routes: this.#routes.map(({ ip, prefixLength, gateway }) => {
        const destination = `${ipText(ip)}/${prefixLength}`;
        return gateway ? { destination, gateway: ipText(gateway) } : { destination };
      }),
      mtu: Math.min(nicMtu, mtu),
      dns: dns.map(ipText),
    };
  }

  #routeTo(ip: Ip): ResolvedRoute | undefined {
    for (const route of this.#routes) if (contains(route, ip)) return route;
    return undefined;
  }

  /** Prefers an address of the destination's scope, and among those one in the next hop's subnet. */
  #chooseSource(to: Ip, hop: Ip): Ip | undefined {
    const family = this.addresses.filter(({ ip }) => isIpv6(ip) === isIpv6(to));
    const isOnLinkOnly = isLinkLocal(to) || to === ALL_NODES;
    const scoped = family.filter(({ ip }) => isLinkLocal(ip) === isOnLinkOnly);
    return (scoped.find((each) => contains(maskedOf(each), hop)) ?? scoped[0] ?? family[0])?.ip;
  }
}
