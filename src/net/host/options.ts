import { checkInteger, checkKeys, invalidOption } from '../../util/checks.js';
import type { Clock } from '../../util/clock.js';
import { GvnicError } from '../../util/errors.js';
import { isUnicast, parseIp } from './address.js';
import type { Assignment } from './config.js';

/** For `openHost`. */
export interface HostOptions {
  /** A static address with its prefix length, such as `10.0.0.2/24`. Default: ask DHCP. */
  readonly address?: string | undefined;
  /** The default route, with a static address. */
  readonly gateway?: string | undefined;
  /** How long `openHost` waits for its first lease. Default: 30000. May be `Infinity`. */
  readonly dhcpTimeoutMs?: number | undefined;
  /** Aborting it closes the host. */
  readonly signal?: AbortSignal | undefined;
  /** A replacement for the system's, such as a `VirtualClock`. */
  readonly clock?: Clock | undefined;
}

/** Throws for options that cannot work. Returns the static address, if there is one. */
export function checkOptions(options: HostOptions): Assignment | undefined {
  checkKeys('openHost', options, ['address', 'gateway', 'dhcpTimeoutMs', 'signal', 'clock']);
  const { address, gateway, dhcpTimeoutMs = Infinity } = options;
  if (dhcpTimeoutMs !== Infinity) checkInteger('dhcpTimeoutMs', dhcpTimeoutMs, 1, 2 ** 31 - 1);
  if (address === undefined) {
    if (gateway === undefined) return undefined;
    throw new GvnicError(
      'invalid-option',
      'gateway needs a static address. Give address too, or leave both to DHCP.',
    );
  }
  const [, text, length] = /^(.*)\/([12]?\d|3[0-2])$/.exec(address) ?? [];
  const ip = parseIp(text);
  if (ip === undefined || !isUnicast(ip)) {
    throw invalidOption('address', address, "a unicast address and prefix, such as '10.0.0.2/24'");
  }
  const prefixLength = Number(length);
  if (gateway === undefined) return { ip, prefixLength, routes: [] };
  const router = parseIp(gateway);
  if (router === undefined || !isUnicast(router) || router === ip) {
    throw invalidOption('gateway', gateway, "another machine's address, such as '10.0.0.1'");
  }
  return { ip, prefixLength, routes: [{ ip: 0, prefixLength: 0, gateway: router }] };
}
