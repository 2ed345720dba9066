import type { Clock } from '../util/clock.js';
import { isIpv6, type Ip } from './address.js';

const MAX_ENTRIES = 1024;
/** After this long, the host tries the link's MTU again (RFC 1191, 6.3). */
const EXPIRY_MS = 600_000;
/** A lower MTU is not believed, so that a forged error cannot force tiny fragments. Linux does the same. */
const LEAST_MTU = { ipv4: 552, ipv6: 1280 } as const;

/** The MTUs that ICMP errors have reported, by destination. Entries expire without timers. */
export class PathMtus {
  /** Hears each call of `lower`. */
  onReport: ((to: Ip, mtu: number) => void) | undefined;
  readonly #entries = new Map<Ip, { readonly mtu: number; readonly expiresAt: number }>();
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Returns `Infinity` if no error has come about the path. */
  get(to: Ip): number {
    const entry = this.#entries.size === 0 ? undefined : this.#entries.get(to);
    if (entry === undefined) return Infinity;
    if (entry.expiresAt > this.#clock.now()) return entry.mtu;
    this.#entries.delete(to);
    return Infinity;
  }

  /** Records a reported MTU. An error can lower a path's MTU, and never raise it. */
  lower(to: Ip, reported: number): void {
    this.onReport?.(to, reported);
    const mtu = Math.max(reported, isIpv6(to) ? LEAST_MTU.ipv6 : LEAST_MTU.ipv4);
    if (mtu >= this.get(to)) return;
    const entries = this.#entries;
    entries.delete(to);
    if (entries.size === MAX_ENTRIES) entries.delete(entries.keys().next().value!);
    entries.set(to, { mtu, expiresAt: this.#clock.now() + EXPIRY_MS });
  }
}
