// The changes of a rewrite, with their addresses parsed.
import { checkInteger, checkKeys, invalidOption } from '../../util/checks.js';
import { checkIp, checkMac } from '../addresses.js';
import { prefixOf, type Prefix } from '../prefix.js';

/** The new addresses of one end of a packet. A field that is left out does not change. */
export interface EndpointChanges {
  /** The new MAC address. Default: unchanged. */
  readonly mac?: string | undefined;
  /** The new IPv4 or IPv6 address. Default: unchanged. */
  readonly ip?: string | undefined;
  /**
   * The new TCP or UDP port, from 0 to 65,535. In a ping, the identifier counts as the port of the
   * host that sent the request. Default: unchanged.
   */
  readonly port?: number | undefined;
}

/** The argument of `rewrite` and `compileRewrite`. */
export interface FrameChanges {
  /** The changes to the source. Default: none. */
  readonly from?: EndpointChanges | undefined;
  /** The changes to the destination. Default: none. */
  readonly to?: EndpointChanges | undefined;
  /**
   * The new time to live or hop limit, from 0 to 255, or `decrement` to subtract 1. With
   * `decrement`, `rewrite` returns false for a packet whose TTL is 1 or 0. Default: unchanged.
   */
  readonly ttl?: number | 'decrement' | undefined;
}

/** A rule that rewrites addresses within `from`. The prefix `to` replaces their leading bits. */
export interface IpRule {
  readonly from: Prefix;
  readonly to: Prefix;
}

/** A port or TTL that does not change. */
export const KEEP = -1;
export const DECREMENT = -2;

export interface EndpointPlan {
  readonly mac: Uint8Array | undefined;
  /** The first rule that matches an address rewrites it. */
  readonly rules: readonly IpRule[];
  readonly port: number;
}

export interface RewritePlan {
  readonly from: EndpointPlan;
  readonly to: EndpointPlan;
  readonly ttl: number;
  /** The IP version that a packet must have for the plan to apply, or 0 for any frame. */
  readonly version: 0 | 4 | 6;
  /** Whether to rewrite the packet that an ICMP error quotes too. */
  readonly rewritesQuotes: boolean;
}

/** Checks an application's changes, and parses their addresses. */
export function planOf(changes: FrameChanges): RewritePlan {
  checkKeys('rewrite', changes, ['from', 'to', 'ttl']);
  const [from, to] = [endpointPlanOf('from', changes.from), endpointPlanOf('to', changes.to)];
  const [source, destination] = [versionOf(from), versionOf(to)];
  if (source && destination && source !== destination)
    throw invalidOption('to.ip', changes.to!.ip, `an IPv${source} address, as from.ip is`);
  return {
    from,
    to,
    ttl: ttlOf(changes.ttl),
    version: source || destination,
    rewritesQuotes: true,
  };
}

function endpointPlanOf(name: string, changes: EndpointChanges = {}): EndpointPlan {
  if (typeof changes !== 'object' || changes === null)
    throw invalidOption(name, changes, "an object of addresses, like { ip: '10.0.0.1' }");
  checkKeys(`rewrite's ${name}`, changes, ['mac', 'ip', 'port']);
  const { mac, ip, port } = changes;
  const address = ip === undefined ? undefined : checkIp(`${name}.ip`, ip);
  return {
    mac: mac === undefined ? undefined : checkMac(`${name}.mac`, mac),
    rules: address ? [{ from: prefixOf(address, 0), to: prefixOf(address) }] : [],
    port: port === undefined ? KEEP : checkInteger(`${name}.port`, port, 0, 0xffff),
  };
}

function versionOf({ rules: [rule] }: EndpointPlan): 0 | 4 | 6 {
  if (rule === undefined) return 0;
  return rule.to.address.length === 4 ? 4 : 6;
}

function ttlOf(ttl: FrameChanges['ttl']): number {
  if (ttl === undefined) return KEEP;
  if (ttl === 'decrement') return DECREMENT;
  if (Number.isInteger(ttl) && ttl >= 0 && ttl <= 255) return ttl;
  throw invalidOption('ttl', ttl, "a whole number from 0 to 255, or 'decrement'");
}
