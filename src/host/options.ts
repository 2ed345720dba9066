import { checkInteger, checkKeys, invalidOption } from '../util/checks.js';
import type { Clock } from '../util/clock.js';
import { isUnicast, parseIp } from './address.js';
import type { Assignment } from './config.js';

/** For `openHost`. */
export interface HostOptions {
  /** A static address with its prefix length, such as `10.0.0.2/24`. Default: ask DHCP. */
  readonly address?: string | undefined;
  /** The default route. With DHCP it replaces the lease's, or supplies one that the lease lacks. */
  readonly gateway?: string | undefined;
  /** How long `openHost` waits for its first lease. Default: 30000. May be `Infinity`. */
  readonly dhcpTimeoutMs?: number | undefined;
  /** Aborting it closes the host. */
  readonly signal?: AbortSignal | undefined;
  /** A replacement for the system's, such as a `VirtualClock`. */
  readonly clock?: Clock | undefined;
}

export interface Addressing {
  /** The static address, if there is one. */
  readonly assignment?: Assignment;
  readonly gateway?: number;
}

/** Throws for options that cannot work. */
export function checkOptions(options: HostOptions): Addressing {
  checkKeys('openHost', options, ['address', 'gateway', 'dhcpTimeoutMs', 'signal', 'clock']);
  const { address, gateway, dhcpTimeoutMs = Infinity } = options;
  if (dhcpTimeoutMs !== Infinity) checkInteger('dhcpTimeoutMs', dhcpTimeoutMs, 1, 2 ** 31 - 1);
  const assignment = address === undefined ? undefined : checkAddress(address);
  if (gateway === undefined) return { assignment };
  const router = parseIp(gateway);
  if (router === undefined || !isUnicast(router) || router === assignment?.ip) {
    throw invalidOption('gateway', gateway, "another machine's address, such as '10.0.0.1'");
  }
  return { assignment, gateway: router };
}

function checkAddress(address: string): Assignment {
  const [, text, length] = /^(.*)\/([12]?\d|3[0-2])$/.exec(address) ?? [];
  const ip = parseIp(text);
  if (ip === undefined || !isUnicast(ip)) {
    throw invalidOption('address', address, "a unicast address and prefix, such as '10.0.0.2/24'");
  }
  return { ip, prefixLength: Number(length), routes: [] };
}
