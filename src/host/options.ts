import { checkInteger, checkKeys, invalidOption } from '../util/checks.js';
import type { Clock } from '../util/clock.js';
import { isUnicast, parseIpNumber } from './address.js';
import type { Assignment } from './config.js';

/** The options of `openHost`. */
export interface HostOptions {
  /** A static address with its prefix length, such as `10.0.0.2/24`. Default: ask DHCP. */
  readonly address?: string | undefined;
  /** The default gateway. With DHCP, this overrides any default route in the lease. */
  readonly gateway?: string | undefined;
  /** How long `openHost` waits for its first lease. Default: 30000. May be `Infinity`. */
  readonly dhcpTimeoutMs?: number | undefined;
  /** Aborting this signal closes the host. */
  readonly signal?: AbortSignal | undefined;
  /** The clock for the host's timers, such as a `VirtualClock`. Default: the system clock. */
  readonly clock?: Clock | undefined;
}

/** Validates the options, and returns the parsed static address and gateway, if given. */
export function checkHostOptions(options: HostOptions): {
  assignment?: Assignment;
  gateway?: number;
} {
  checkKeys('openHost', options, ['address', 'gateway', 'dhcpTimeoutMs', 'signal', 'clock']);
  const { address, gateway, dhcpTimeoutMs = Infinity } = options;
  if (dhcpTimeoutMs !== Infinity) checkInteger('dhcpTimeoutMs', dhcpTimeoutMs, 1, 2 ** 31 - 1);
  const assignment = address === undefined ? undefined : checkAddress(address);
  if (gateway === undefined) return { assignment };
  const router = parseIpNumber(gateway);
  if (router === undefined || !isUnicast(router) || router === assignment?.ip) {
    throw invalidOption('gateway', gateway, "another machine's address, such as '10.0.0.1'");
  }
  return { assignment, gateway: router };
}

function checkAddress(address: string): Assignment {
  const [, text, length] = /^(.*)\/([12]?\d|3[0-2])$/.exec(address) ?? [];
  const ip = parseIpNumber(text);
  if (ip === undefined || !isUnicast(ip)) {
    throw invalidOption('address', address, "a unicast address and prefix, such as '10.0.0.2/24'");
  }
  return { ip, prefixLength: Number(length), routes: [] };
}
