import type { Clock } from '../util/clock.js';
import { GvnicError } from '../util/errors.js';
import { formatIp } from './address.js';

const CAPACITY = 1024;
/** After this long unheard, an entry is checked when it is next used. */
const FRESH_MS = 30_000;
/** After this long it is not used at all. */
const EXPIRY_MS = 300_000;
const TRIES = 3;
const RETRY_MS = 1000;
const WAITING_FOR_ONE = 1024;
const WAITING_FOR_ALL = 4096;

/** Called with the neighbour's MAC address, or why there is none. */
export type Waiter = (outcome: number | GvnicError) => void;

interface Entry {
  readonly mac: number;
  heardAt: number;
}

interface Inquiry {
  readonly waiters: Waiter[];
  tries: number;
  timer?: unknown;
}

/** The ARP cache, and its pending requests. Entries age by their stamps, without timers. */
export class Neighbours {
  readonly #known = new Map<number, Entry>();
  /** By sender: the MAC address that its last packet came from, while its next hop was unknown. */
  readonly #returnPaths = new Map<number, Entry>();
  readonly #inquiries = new Map<number, Inquiry>();
  readonly #clock: Clock;
  readonly #ask: (ip: number) => boolean;
  #waiting = 0;

  /** `ask` returns false if the request cannot be sent now, which does not count as a try. */
  constructor(clock: Clock, ask: (ip: number) => boolean) {
    this.#clock = clock;
    this.#ask = ask;
  }

  get size(): number {
    return this.#known.size;
  }

  has(ip: number): boolean {
    return this.#known.has(ip) || this.#inquiries.has(ip);
  }

  /**
   * The MAC address for a packet that goes to `to` by way of `hop`. A stale entry or a return path
   * serves while ARP checks, so that a stream does not stop.
   */
  lookUp(hop: number, to: number): number | undefined {
    const now = this.#clock.now();
    const entry = unexpired(this.#known, hop, now - EXPIRY_MS);
    if (entry !== undefined) {
      if (now - entry.heardAt >= FRESH_MS) this.#inquire(hop);
      return entry.mac;
    }
    const path = unexpired(this.#returnPaths, to, now - FRESH_MS);
    if (path !== undefined) this.#inquire(hop);
    return path?.mac;
  }

  /** For an address that `lookUp` does not know. Waiters are told in order. */
  resolve(ip: number, waiter: Waiter): void {
    const waiters = this.#waiting < WAITING_FOR_ALL ? this.#inquire(ip).waiters : undefined;
    if (waiters === undefined || waiters.length >= WAITING_FOR_ONE) {
      const message = `Too many datagrams wait for ARP to add one for ${formatIp(ip)}. Await the first send, or give sendAll an iterable.`;
      return waiter(new GvnicError('overflow', message));
    }
    this.#waiting++;
    waiters.push(waiter);
  }

  /** Records a mapping that came from an ARP packet. */
  learn(ip: number, mac: number): void {
    store(this.#known, ip, { mac, heardAt: this.#clock.now() });
    this.#conclude(ip, mac);
  }

  /** A packet for us came from this MAC address. That keeps an entry fresh, but changes none. */
  confirm(hop: number, mac: number): void {
    const entry = this.#known.get(hop);
    if (entry?.mac !== mac) return;
    entry.heardAt = this.#clock.now();
    if (this.#inquiries.size > 0) this.#conclude(hop, mac);
  }

  knows(hop: number): boolean {
    return unexpired(this.#known, hop, this.#clock.now() - EXPIRY_MS) !== undefined;
  }

  /** Lets packets for `sender` alone go to `mac`, until ARP has found their next hop. */
  noteReturnPath(sender: number, mac: number): void {
    store(this.#returnPaths, sender, { mac, heardAt: this.#clock.now() });
  }

  /** Forgets every MAC address. Those who wait go on waiting, with all their tries before them. */
  flush(): void {
    this.#known.clear();
    this.#returnPaths.clear();
    for (const inquiry of this.#inquiries.values()) inquiry.tries = 0;
  }

  clear(why: GvnicError): void {
    this.flush();
    for (const ip of Array.from(this.#inquiries.keys())) this.#conclude(ip, why);
  }

  #inquire(ip: number): Inquiry {
    let inquiry = this.#inquiries.get(ip);
    if (inquiry === undefined) {
      this.#inquiries.set(ip, (inquiry = { waiters: [], tries: 0 }));
      this.#try(ip, inquiry);
    }
    return inquiry;
  }

  #try(ip: number, inquiry: Inquiry): void {
    if (inquiry.tries < TRIES) {
      inquiry.timer = this.#clock.setTimeout(() => this.#try(ip, inquiry), RETRY_MS);
      if (this.#ask(ip)) inquiry.tries++;
      return;
    }
    this.#known.delete(ip);
    const message = `Nobody answered ARP for ${formatIp(ip)} in ${TRIES * RETRY_MS} ms. Check the address, the gateway and the link.`;
    this.#conclude(ip, new GvnicError('unreachable', message));
  }

  #conclude(ip: number, outcome: number | GvnicError): void {
    const inquiry = this.#inquiries.get(ip);
    if (inquiry === undefined) return;
    this.#inquiries.delete(ip);
    this.#clock.clearTimeout(inquiry.timer);
    this.#waiting -= inquiry.waiters.length;
    for (const waiter of inquiry.waiters) waiter(outcome);
  }
}

/** A full table loses its oldest entry. */
function store(table: Map<number, Entry>, ip: number, entry: Entry): void {
  table.delete(ip);
  if (table.size === CAPACITY) table.delete(table.keys().next().value!);
  table.set(ip, entry);
}

function unexpired(table: Map<number, Entry>, ip: number, since: number): Entry | undefined {
  const entry = table.get(ip);
  if (entry === undefined || entry.heardAt > since) return entry;
  table.delete(ip);
  return undefined;
}
