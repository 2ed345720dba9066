import type { Clock } from '../util/clock.js';
import { GvnicError } from '../util/errors.js';
import { ipText, isIpv6, type Ip } from './address.js';

const MAX_ENTRIES = 1024;
/** An entry that has gone unconfirmed for this long is asked for again when it is next used. */
const FRESH_MS = 30_000;
/** An entry that has gone unconfirmed for this long is discarded. */
const EXPIRY_MS = 300_000;
const TRIES = 3;
const RETRY_MS = 1000;
const MAX_WAITERS_PER_IP = 1024;
const MAX_WAITERS = 4096;

/** Receives the neighbour's MAC address, or an error if the address could not be resolved. */
export type NeighbourWaiter = (outcome: number | GvnicError) => void;

interface Neighbour {
  readonly mac: number;
  confirmedAt: number;
}

interface PendingRequest {
  readonly waiters: NeighbourWaiter[];
  tries: number;
  timer?: unknown;
}

/** The MAC addresses that ARP and IPv6 neighbour discovery have found. Entries expire without timers. */
export class NeighbourCache {
  /** Hears each entry that is new, or whose MAC address has changed. */
  onLearn: ((ip: Ip, mac: number, isNew: boolean) => void) | undefined;
  readonly #entries = new Map<Ip, Neighbour>();
  /** The source MAC of each sender's last packet, by IP. Used until its next hop is resolved. */
  readonly #returnPaths = new Map<Ip, Neighbour>();
  readonly #pending = new Map<Ip, PendingRequest>();
  readonly #clock: Clock;
  readonly #sendRequest: (ip: Ip) => boolean;
  #waiterCount = 0;

  /** `sendRequest` returns false if it cannot send a request now. That costs no try. */
  constructor(clock: Clock, sendRequest: (ip: Ip) => boolean) {
    this.#clock = clock;
    this.#sendRequest = sendRequest;
  }

  get size(): number {
    return this.#entries.size;
  }

  isCachedOrPending(ip: Ip): boolean {
    return this.#entries.has(ip) || this.#pending.has(ip);
  }

  /**
   * Returns the MAC address for a packet to `to` through next hop `hop`. While the hop is checked,
   * a stale entry or the sender's return path is used, so that traffic keeps flowing.
   */
  lookUp(hop: Ip, to?: Ip): number | undefined {
    const now = this.#clock.now();
    const entry = entrySince(this.#entries, hop, now - EXPIRY_MS);
    if (entry !== undefined) {
      if (now - entry.confirmedAt >= FRESH_MS) this.#startRequest(hop);
      return entry.mac;
    }
    const mac = to === undefined ? undefined : this.returnPathTo(to);
    if (mac !== undefined) this.#startRequest(hop);
    return mac;
  }

  returnPathTo(sender: Ip): number | undefined {
    return entrySince(this.#returnPaths, sender, this.#clock.now() - FRESH_MS)?.mac;
  }

  /** Asks for an address that `lookUp` did not find. Waiters are called in order. */
  resolve(ip: Ip, waiter: NeighbourWaiter): void {
    const waiters = this.#waiterCount < MAX_WAITERS ? this.#startRequest(ip).waiters : undefined;
    if (waiters === undefined || waiters.length >= MAX_WAITERS_PER_IP) {
      const message = `Too many datagrams wait for ${protocolOf(ip)} to add one for ${ipText(ip)}. Await the first send, or give sendAll an iterable.`;
      return waiter(new GvnicError('overflow', message));
    }
    this.#waiterCount++;
    waiters.push(waiter);
  }

  /** Records a neighbour's MAC address, and passes it to everything that is waiting for it. */
  learn(ip: Ip, mac: number): void {
    const before = this.#entries.get(ip)?.mac;
    if (mac !== before) this.onLearn?.(ip, mac, before === undefined);
    this.adopt(ip, mac);
  }

  /** Does as `learn` does with an address that another thread has learnt, and tells nobody. */
  adopt(ip: Ip, mac: number): void {
    store(this.#entries, ip, { mac, confirmedAt: this.#clock.now() });
    this.#finishRequest(ip, mac);
  }

  /** Refreshes the entry for `hop` after a packet from `mac`. Does nothing if the MACs differ. */
  confirm(hop: Ip, mac: number): void {
    const entry = this.#entries.get(hop);
    if (entry?.mac !== mac) return;
    entry.confirmedAt = this.#clock.now();
    if (this.#pending.size > 0) this.#finishRequest(hop, mac);
  }

  isResolved(hop: Ip): boolean {
    return entrySince(this.#entries, hop, this.#clock.now() - EXPIRY_MS) !== undefined;
  }

  /** Lets packets to `sender`, and no others, go to `mac` until their next hop is resolved. */
  noteReturnPath(sender: Ip, mac: number): void {
    store(this.#returnPaths, sender, { mac, confirmedAt: this.#clock.now() });
  }

  /** Forgets every MAC address. Pending requests continue, with their try counts reset. */
  flush(): void {
    this.#entries.clear();
    this.#returnPaths.clear();
    for (const request of this.#pending.values()) request.tries = 0;
  }

  clear(why: GvnicError): void {
    this.flush();
    this.failAll(why);
  }

  /** Forgets a neighbour, and fails everything that is waiting for it. */
  fail(ip: Ip, why: GvnicError): void {
    this.#entries.delete(ip);
    this.#finishRequest(ip, why);
  }

  failAll(why: GvnicError): void {
    for (const ip of Array.from(this.#pending.keys())) this.#finishRequest(ip, why);
  }

  #startRequest(ip: Ip): PendingRequest {
    let request = this.#pending.get(ip);
    if (request === undefined) {
      this.#pending.set(ip, (request = { waiters: [], tries: 0 }));
      this.#sendOrGiveUp(ip, request);
    }
    return request;
  }

  #sendOrGiveUp(ip: Ip, request: PendingRequest): void {
    if (request.tries < TRIES) {
      request.timer = this.#clock.setTimeout(() => this.#sendOrGiveUp(ip, request), RETRY_MS);
      if (this.#sendRequest(ip)) request.tries++;
      return;
    }
    const message = `Nobody answered ${protocolOf(ip)} for ${ipText(ip)} in ${TRIES * RETRY_MS} ms. Check the address, the gateway and the link.`;
    this.fail(ip, new GvnicError('unreachable', message));
  }

  #finishRequest(ip: Ip, outcome: number | GvnicError): void {
    const request = this.#pending.get(ip);
    if (request === undefined) return;
    this.#pending.delete(ip);
    this.#clock.clearTimeout(request.timer);
    this.#waiterCount -= request.waiters.length;
    for (const waiter of request.waiters) waiter(outcome);
  }
}

const protocolOf = (ip: Ip): string => (isIpv6(ip) ? 'neighbour discovery' : 'ARP');

/** Adds or replaces an entry. If the table is full, its oldest entry is evicted. */
function store(table: Map<Ip, Neighbour>, ip: Ip, entry: Neighbour): void {
  table.delete(ip);
  if (table.size === MAX_ENTRIES) table.delete(table.keys().next().value!);
  table.set(ip, entry);
}

/** Returns the entry for `ip` if it was confirmed after `since`, and otherwise deletes it. */
function entrySince(table: Map<Ip, Neighbour>, ip: Ip, since: number): Neighbour | undefined {
  const entry = table.get(ip);
  if (entry === undefined || entry.confirmedAt > since) return entry;
  table.delete(ip);
  return undefined;
}
