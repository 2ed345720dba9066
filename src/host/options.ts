import { checkChoice, checkInteger, checkKeys, invalidOption } from '../util/checks.js';
import type { Clock } from '../util/clock.js';
import { GvnicError } from '../util/errors.js';
import { isIpv6, isUnicast, parseIp, type Ip } from './address.js';
import type { IpPrefix } from './config.js';

/** The options of `openHost`. */
export interface HostOptions {
  /**
   * A static address with its prefix length, such as `10.0.0.2/24`. Default: an address from DHCP,
   * unless `addresses` or `tap` is given.
   */
  readonly address?: string | undefined;
  /**
   * Several static addresses, IPv4 or IPv6. An address without a prefix length has no subnet, which
   * suits an alias or a load balancer's address. The entry `dhcp` adds an address from DHCP.
   * Default: none.
   */
  readonly addresses?: readonly string[] | undefined;
  /**
   * The default gateway's address, or a list with one IPv4 and one IPv6 gateway. Default: the
   * gateway from the DHCP lease or an IPv6 router advertisement, if there is one.
   */
  readonly gateway?: string | readonly string[] | undefined;
  /**
   * The name of a TAP interface through which the host shares the NIC with the kernel. The host's
   * sockets get their datagrams, and the kernel gets everything else. The host takes its addresses
   * and routes from the TAP, so only `signal` and `clock` may be given as well. Linux only.
   * Default: none, and the host runs on its own.
   */
  readonly tap?: string | undefined;
  /**
   * Whether the host answers a datagram for a closed port with an ICMP error. Set it to false if
   * your own code serves other ports from `nic.packets$`. Default: true.
   */
  readonly portUnreachable?: boolean | undefined;
  /**
   * How long `openHost` waits for its first DHCP lease, from 1 to 2^31 - 1 ms, or `Infinity` for no
   * limit. Default: 30,000.
   */
  readonly dhcpTimeoutMs?: number | undefined;
  /** Aborting this signal makes `openHost` reject, or later closes the host. Default: none. */
  readonly signal?: AbortSignal | undefined;
  /** The clock for the host's timers, such as a `VirtualClock`. Default: the system clock. */
  readonly clock?: Clock | undefined;
}

/** Where a host without a TAP gets its addresses and default routes. */
export interface Addressing {
  readonly usesDhcp: boolean;
  readonly addresses: readonly IpPrefix[];
  readonly gateways: readonly Ip[];
}

const kernelKeys = ['address', 'addresses', 'gateway', 'portUnreachable', 'dhcpTimeoutMs'] as const;

/** Validates the options, and parses their addresses. */
export function checkHostOptions(options: HostOptions): Addressing {
  checkKeys('openHost', options, [...kernelKeys, 'tap', 'signal', 'clock']);
  const { address, addresses, tap, dhcpTimeoutMs = Infinity } = options;
  if (dhcpTimeoutMs !== Infinity) checkInteger('dhcpTimeoutMs', dhcpTimeoutMs, 1, 2 ** 31 - 1);
  checkChoice('portUnreachable', options.portUnreachable ?? true, [true, false]);
  if (tap !== undefined) checkTapOptions(options);
  if (addresses !== undefined && !(Array.isArray(addresses) && addresses.length > 0))
    throw invalidOption('addresses', addresses, "a list, such as ['10.0.0.2/24', 'fd00::2/64']");
  const listed = (addresses ?? [])
    .filter((each) => each !== 'dhcp')
    .map((each) => checkAddress('An entry of addresses', each, false));
  const all = address === undefined ? listed : [checkAddress('address', address, true), ...listed];
  const usesDhcp =
    tap === undefined && (all.length === 0 || (addresses?.includes('dhcp') ?? false));
  return { usesDhcp, addresses: all, gateways: checkGateways(options.gateway, all, usesDhcp) };
}

/** The options that say what a host is on the network. Hosts that act as one must agree on them. */
export function networkOptionsOf(options: HostOptions): HostOptions {
  const { address, addresses, gateway, tap, portUnreachable } = options;
  return { address, addresses, gateway, tap, portUnreachable };
}

function checkTapOptions(options: HostOptions): void {
  if (typeof options.tap !== 'string')
    throw invalidOption('tap', options.tap, "the name of an interface, such as 'gv0'");
  const stray = kernelKeys.find((key) => options[key] !== undefined);
  if (stray === undefined) return;
  throw new GvnicError(
    'invalid-option',
    `With tap, the kernel has the addresses and routes and answers for closed ports, so leave out ${stray}. Configure the TAP instead, as with: ip address add 10.0.0.2/24 dev ${options.tap}`,
  );
}

function checkAddress(name: string, text: string, needsPrefix: boolean): IpPrefix {
  const [, host, length] = /^([^/]*)(?:\/(0|[1-9]\d*))?$/.exec(text) ?? [];
  const ip = parseIp(host);
  const most = ip !== undefined && isIpv6(ip) ? 128 : 32;
  const prefixLength = Number(length ?? (needsPrefix ? Number.NaN : most));
  if (ip !== undefined && isUnicast(ip) && prefixLength <= most) return { ip, prefixLength };
  throw invalidOption(name, text, "a unicast address and prefix, such as '10.0.0.2/24'");
}

function checkGateways(
  given: HostOptions['gateway'],
  addresses: readonly IpPrefix[],
  usesDhcp: boolean,
): Ip[] {
  const gateways: Ip[] = [];
  for (const text of given === undefined ? [] : [given].flat()) {
    const ip = parseIp(text);
    if (ip === undefined || !isUnicast(ip) || addresses.some((own) => own.ip === ip))
      throw invalidOption('gateway', text, "another machine's address, such as '10.0.0.1'");
    const isOfFamily = (other: Ip): boolean => isIpv6(other) === isIpv6(ip);
    const hasFamily = (usesDhcp && !isIpv6(ip)) || addresses.some((own) => isOfFamily(own.ip));
    if (!hasFamily || gateways.some(isOfFamily))
      throw invalidOption(
        'gateway',
        text,
        'one address for each family that the host has an address in',
      );
    gateways.push(ip);
  }
  return gateways;
}
