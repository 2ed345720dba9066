// Checks that answers and returning traffic go to the host that asked. With `should.by`, frames are
// compared without their addresses, so nothing else would notice a reply to the wrong client.
import { headersOf } from '../../../packet/headers.js';
import { contentHash, payloadHash } from '../watch/hashes.js';

export interface Endpoint {
  readonly ip: string;
  /** A TCP or UDP port, or the identifier of a ping. */
  readonly port: number | undefined;
}

interface Flow {
  readonly protocol: number;
  readonly from: Endpoint;
  readonly to: Endpoint;
}

/** The endpoints that a frame may go to. Undefined allows any. */
export type Addressees = readonly Endpoint[] | undefined;

/** A payload or a flow with this many senders no longer tells who sent it. */
const MAX_CANDIDATES = 16;
const UNSPECIFIED_ADDRESSES = ['0.0.0.0', '::'];

export function describeEndpoint({ ip, port }: Endpoint): string {
  return port === undefined ? ip : `${ip.includes(':') ? `[${ip}]` : ip}:${port}`;
}

/** Returns the sender of `request`, and wherever the user's rule addressed `expected` instead. */
export function addresseesOfAnswer(request: Uint8Array, expected: Uint8Array): Addressees {
  const [asked, wanted] = [flowOf(request), flowOf(expected)];
  if (asked === undefined || UNSPECIFIED_ADDRESSES.includes(asked.from.ip)) return undefined;
  const isRedirected = wanted && !isSame(wanted.to, asked.to) && !isSame(wanted.to, asked.from);
  return isRedirected ? [asked.from, wanted.to] : [asked.from];
}

/** Remembers whose packets the app forwarded from one NIC to another, and in which flow they left. */
export class ForwardedFlows {
  /** The senders of each payload that came in. A translated packet keeps only its payload. */
  readonly #senders = new EndpointsByKey();
  /** The senders behind each flow that left, by the key of that flow's way back. */
  readonly #clients = new EndpointsByKey();

  noteReceived(frame: Uint8Array): void {
    const [flow, payload] = [flowOf(frame), carriedHash(frame)];
    if (flow && payload) this.#senders.add(payload, flow.from);
  }

  noteForwarded(frame: Uint8Array): void {
    const [flow, payload] = [flowOf(frame), carriedHash(frame)];
    if (flow === undefined || payload === undefined) return;
    const wayBack = keyOf({ ...flow, from: flow.to, to: flow.from });
    for (const sender of this.#senders.get(payload)) this.#clients.add(wayBack, sender);
  }

  /** Returns the clients that a frame may be a reply to: none, if it is no reply. */
  clientsOf(frame: Uint8Array): Addressees {
    const flow = flowOf(frame);
    const clients = flow ? this.#clients.get(keyOf(flow)) : [];
    if (clients.length === MAX_CANDIDATES) return undefined;
    // If the app gave two clients one flow, an echoed payload still tells which of them asked.
    const echoed = this.#senders.get(carriedHash(frame) ?? '');
    const exact = clients.filter((client) => echoed.some((sender) => isSame(sender, client)));
    return exact.length > 0 && echoed.length < MAX_CANDIDATES ? exact : clients;
  }
}

/** The addressees of the frames that are expected on one wire, by the frames' hashes. */
export class ExpectedAddressees {
  readonly #expected = new Map<string, Addressees[]>();

  add(hash: string, addressees: Addressees): void {
    if (this.#expected.get(hash)?.push(addressees) === undefined)
      this.#expected.set(hash, [addressees]);
  }

  /** Checks a frame that left. If it is misaddressed, returns an endpoint that it should go to. */
  check(hash: string, frame: Uint8Array): Endpoint | undefined {
    const [entries = [], to] = [this.#expected.get(hash), flowOf(frame)?.to];
    const isToGroup = (frame[0]! & 1) === 1 && !headersOf(frame).tcp;
    if (to === undefined || isToGroup) return undefined;
    const allows = (entry: Addressees): boolean => entry?.some((end) => isSame(end, to)) ?? true;
    // Each asker gets one answer. An entry with several addressees stays, as it may be another's.
    const own = entries.findIndex((entry) => entry?.length === 1 && allows(entry));
    if (own >= 0) entries.splice(own, 1);
    return own >= 0 || entries.some(allows) ? undefined : entries[0]?.[0];
  }
}

class EndpointsByKey {
  readonly #endpoints = new Map<string, Map<string, Endpoint>>();

  add(key: string, endpoint: Endpoint): void {
    const known = this.#endpoints.get(key) ?? new Map<string, Endpoint>();
    if (known.size < MAX_CANDIDATES) known.set(describeEndpoint(endpoint), endpoint);
    this.#endpoints.set(key, known);
  }

  get(key: string): Endpoint[] {
    return [...(this.#endpoints.get(key)?.values() ?? [])];
  }
}

/** Hashes the payload of TCP, UDP or a ping. */
export function carriedHash(frame: Uint8Array): string | undefined {
  const echo = headersOf(frame).icmp?.echo;
  return echo ? contentHash(echo.payload) : payloadHash(frame);
}

function flowOf(frame: Uint8Array): Flow | undefined {
  const { ip, udp, tcp, icmp } = headersOf(frame);
  if (ip === undefined) return undefined;
  const id = icmp?.echo?.id;
  const { sourcePort = id, destinationPort = id } = udp ?? tcp ?? {};
  return {
    protocol: ip.protocol,
    from: { ip: ip.source, port: sourcePort },
    to: { ip: ip.destination, port: destinationPort },
  };
}

function keyOf({ protocol, from, to }: Flow): string {
  return `${protocol} ${describeEndpoint(from)} ${describeEndpoint(to)}`;
}

/** A frame without a port, such as an ICMP error, is compared by its address alone. */
function isSame(one: Endpoint, other: Endpoint): boolean {
  return one.ip === other.ip && (one.port ?? other.port) === (other.port ?? one.port);
}
