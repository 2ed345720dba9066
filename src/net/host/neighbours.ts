import type { Clock } from '../../util/clock.js';
import { GvnicError } from '../../util/errors.js';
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

interface Inquiry {
  readonly waiters: Waiter[];
  tries: number;
  timer?: unknown;
}

/** The ARP cache, and its pending requests. Entries age by their stamps, without timers. */
export class Neighbours {
  readonly #known = new Map<number, { mac: number; heardAt: number }>();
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

  /** A stale entry still serves while it is checked, so that a stream does not stop. */
  lookUp(ip: number): number | undefined {
    const entry = this.#known.get(ip);
    if (entry === undefined) return undefined;
    const age = this.#clock.now() - entry.heardAt;
    if (age >= EXPIRY_MS) {
      this.#known.delete(ip);
      return undefined;
    }
    if (age >= FRESH_MS) this.#inquire(ip);
    return entry.mac;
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
    this.#known.delete(ip);
    if (this.#known.size === CAPACITY) this.#known.delete(this.#known.keys().next().value!);
    this.#known.set(ip, { mac, heardAt: this.#clock.now() });
    this.#conclude(ip, mac);
  }

  /**
   * A packet came by way of this neighbour. That fills a gap or confirms an entry, but changes none.
   * Without it a reply would wait for ARP, whose answer is stuck behind RX that the reply holds back.
   */
  notice(ip: number, mac: number): void {
    const entry = this.#known.get(ip);
    if (entry === undefined) this.learn(ip, mac);
    else if (entry.mac === mac) {
      entry.heardAt = this.#clock.now();
      if (this.#inquiries.size > 0) this.#conclude(ip, mac);
    }
  }

  clear(why: GvnicError): void {
    this.#known.clear();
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
