// A host with no kernel behind it. Its addresses are static or leased, and it answers for itself.
import { BehaviorSubject, distinctUntilChanged, EMPTY, type Observable } from 'rxjs';
import { Alarm } from '../util/clock.js';
import {
  ALL_NODES,
  BROADCAST_MAC,
  groupMacOf,
  isIpv6,
  isLinkLocal,
  linkLocalOf,
  type Ip,
} from './address.js';
import type { Assignment, HostConfig, IpPrefix, RouteEntry } from './config.js';
import { createDhcpClient, type DhcpClient } from './dhcp/client.js';
import { CLIENT_PORT } from './dhcp/message.js';
import type { DhcpState } from './dhcp/state.js';
import { arpFrame } from './frames.js';
import { isDrop } from './input.js';
import { neighbourAdvertisement, routerSolicitation } from './ndp-messages.js';
import type { RouterAdvertisement } from './neighbour-input.js';
import { Network, subnetRoutesOf } from './network.js';
import type { Addressing } from './options.js';
import type { HostCore, ReceivedFrame, Stack } from './stack.js';

/** How often, and how far apart, the host asks for an IPv6 router (RFC 4861, 10). */
const SOLICITATIONS = 3;
const SOLICITATION_INTERVAL_MS = 4000;
const LEAST_IPV6_MTU = 1280;

const defaultRouteVia = (gateway: Ip): RouteEntry => ({
  ip: isIpv6(gateway) ? 0n : 0,
  prefixLength: 0,
  gateway,
});

export class OwnStack implements Stack {
  readonly dhcpState$: Observable<DhcpState>;
  readonly #core: HostCore;
  readonly #addressing: Addressing;
  /** The static addresses, with a link-local one if any is IPv6. */
  readonly #static: readonly IpPrefix[];
  readonly #dhcpState = new BehaviorSubject<DhcpState>('selecting');
  /** The addresses that neighbours have been told of since the link came up. */
  #announced = new Set<Ip>();
  #dhcp: DhcpClient | undefined;
  #lease: Assignment | undefined;
  #router: RouterAdvertisement | undefined;
  /** Rings when the router expires or, while there is none, when it is time to ask again. */
  readonly #routerAlarm: Alarm;
  #solicitationsLeft = 0;

  constructor(core: HostCore, addressing: Addressing) {
    const { addresses, usesDhcp } = addressing;
    this.#core = core;
    this.#addressing = addressing;
    const needsLinkLocal =
      addresses.some(({ ip }) => isIpv6(ip)) && !addresses.some(({ ip }) => isLinkLocal(ip));
    this.#static = needsLinkLocal
      ? [...addresses, { ip: linkLocalOf(core.output.mac), prefixLength: 64 }]
      : addresses;
    this.dhcpState$ = usesDhcp ? this.#dhcpState.pipe(distinctUntilChanged()) : EMPTY;
    this.#routerAlarm = new Alarm(core.clock, () =>
      this.#router ? this.#setRouter(undefined) : this.#solicitRouter(),
    );
    if (!addressing.gateways.some(isIpv6))
      core.input.neighbours.onRouter = (router) => this.#onRouter(router);
  }

  config(): HostConfig | undefined {
    if (this.#addressing.usesDhcp && this.#lease === undefined) return undefined;
    const { network, nic } = this.#core.output;
    return network?.describe(nic.info.mtu, this.#static[0]);
  }

  receive({ data }: ReceivedFrame): void {
    const outcome = this.#core.input.receive(data);
    if (isDrop(outcome)) this.#core.counters.dropped[outcome]++;
  }

  onLink(up: boolean): void {
    this.#announced.clear();
    if (this.#static.length > 0) this.#configure();
    if (up) this.#lookForRouter();
    if (!this.#addressing.usesDhcp) return;
    if (this.#dhcp === undefined) this.#startDhcp();
    else if (up) this.#dhcp.linkUp();
  }

  close(): void {
    this.#routerAlarm.set(Infinity);
    this.#dhcp?.stop();
    this.#dhcpState.complete();
  }

  #startDhcp(): void {
    const { input, output, clock } = this.#core;
    const setLease = (lease: Assignment | undefined): void => {
      this.#lease = lease;
      this.#configure();
    };
    this.#dhcp = createDhcpClient(output, clock, setLease, (state) => this.#dhcpState.next(state));
    input.ports.set(CLIENT_PORT, this.#dhcp);
    this.#dhcp.start();
  }

  #configure(): void {
    const lease = this.#lease;
    const addresses = lease ? [lease, ...this.#static] : this.#static;
    const gateways = [...this.#addressing.gateways, ...(this.#router ? [this.#router.ip] : [])];
    const overridesLease = gateways.some((gateway) => !isIpv6(gateway));
    const leased = (lease?.routes ?? []).filter(
      ({ prefixLength }) => prefixLength > 0 || !overridesLease,
    );
    const routes = [...subnetRoutesOf(addresses), ...leased, ...gateways.map(defaultRouteVia)];
    const spec = {
      addresses,
      routes,
      mtu: lease?.mtu,
      ipv6Mtu: this.#router?.mtu,
      dns: lease?.dns,
    };
    // Announce first, so that the announcements leave before anything that the application sends.
    for (const { ip } of addresses) if (!this.#announced.has(ip)) this.#announce(ip);
    this.#announced = new Set(addresses.map(({ ip }) => ip));
    this.#core.configure(addresses.length > 0 ? new Network(spec) : undefined);
  }

  /** Tells neighbours that have cached another MAC address for `ip`. */
  #announce(ip: Ip): void {
    const { output } = this.#core;
    const { mac } = output;
    if (!output.linkIsUp) return;
    if (isIpv6(ip))
      output.sendOwnFrame(
        neighbourAdvertisement({ mac, ip }, { mac: groupMacOf(ALL_NODES), ip: ALL_NODES }),
      );
    else output.sendOwnFrame(arpFrame({ mac, ip }, { mac: BROADCAST_MAC, ip }));
  }

  #lookForRouter(): void {
    this.#solicitationsLeft = this.#core.input.neighbours.onRouter ? SOLICITATIONS : 0;
    this.#solicitRouter();
  }

  #solicitRouter(): void {
    const { output, clock } = this.#core;
    const ip = this.#static.find((each) => isLinkLocal(each.ip))?.ip as bigint | undefined;
    if (ip === undefined || !output.linkIsUp || this.#solicitationsLeft-- <= 0) return;
    output.sendOwnFrame(routerSolicitation({ mac: output.mac, ip }));
    if (this.#router === undefined) this.#routerAlarm.set(clock.now() + SOLICITATION_INTERVAL_MS);
  }

  /** The host keeps its router until that withdraws or expires. */
  #onRouter(router: RouterAdvertisement): void {
    if (this.#router ? this.#router.ip !== router.ip : router.lifetimeMs === 0) return;
    const mtu = (router.mtu ?? 0) >= LEAST_IPV6_MTU ? router.mtu : undefined;
    this.#setRouter(router.lifetimeMs > 0 ? { ...router, mtu } : undefined);
  }

  #setRouter(router: RouterAdvertisement | undefined): void {
    this.#router = router;
    this.#routerAlarm.set(router ? this.#core.clock.now() + router.lifetimeMs : Infinity);
    if (router === undefined) this.#lookForRouter();
    this.#configure();
  }
}
