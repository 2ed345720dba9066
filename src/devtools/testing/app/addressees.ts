// Checks that answers and returning traffic go to the host that asked. With `should.by`, frames are
// compared without their addresses, so nothing else would notice a reply to the wrong client.
import { flowKey } from '../../../packet/flow-key.js';
import { headersOf } from '../../../packet/headers.js';
import { contentHash, payloadHash } from '../watch/hashes.js';

export interface Endpoint {
  readonly ip: string;
  /** A TCP or UDP port, or the identifier of a ping. */
  readonly port: number | undefined;
}

interface Flow {
  readonly from: Endpoint;
  readonly to: Endpoint;
}

/** The endpoints that a frame may go to. Undefined allows any. */
export type Addressees = readonly Endpoint[] | undefined;

/** A flow that more clients than this have shared may be a reply to anyone. */
const MAX_CLIENTS = 16;
const UNSPECIFIED_ADDRESSES = ['0.0.0.0', '::'];

export function describeEndpoint({ ip, port }: Endpoint): string {
  return port === undefined ? ip : `${ip.includes(':') ? `[${ip}]` : ip}:${port}`;
}

/** Returns the sender of `request`, and wherever the user's rule addressed `expected` instead. */
export function addresseesOfAnswer(request: Uint8Array, expected: Uint8Array): Addressees {
  const [asked, wanted] = [flowOf(request), flowOf(expected)];
  if (asked === undefined || UNSPECIFIED_ADDRESSES.includes(asked.from.ip)) return undefined;
  // A rule that returns its own copy of the request, unchanged, means the frame to go back as it came.
  if (expected !== request && contentHash(expected) === contentHash(request))
    return [asked.from, asked.to];
  const isRedirected = wanted && !isSame(wanted.to, asked.to) && !isSame(wanted.to, asked.from);
  return isRedirected ? [asked.from, wanted.to] : [asked.from];
}

/** Remembers whose packets the app forwarded from one NIC to another, and in which flow they left. */
export class ForwardedFlows {
  /** The flows that came in. */
  readonly #received = new Set<string | undefined>();
  /** The sender of each payload that came in, or undefined if several have sent it. */
  readonly #senders = new Map<string, Endpoint | undefined>();
  /** The clients behind each flow that left, or undefined if they are not known for sure. */
  readonly #clients = new Map<string | undefined, Endpoint[] | undefined>();

  noteReceived(frame: Uint8Array): void {
    const [from, payload] = [flowOf(frame)?.from, carriedHash(frame)];
    if (from === undefined) return;
    this.#received.add(keyOf(frame));
    if (payload === undefined) return;
    const earlier = this.#senders.has(payload) ? this.#senders.get(payload) : from;
    this.#senders.set(payload, earlier && isSame(earlier, from) ? from : undefined);
  }

  /** A forwarded frame is known by its flow, or else by its payload, which translation keeps. */
  noteForwarded(frame: Uint8Array): void {
    const [key, payload = ''] = [keyOf(frame), carriedHash(frame)];
    const isUntranslated = this.#received.has(key);
    if (!isUntranslated && !this.#senders.has(payload)) return;
    const client = isUntranslated ? flowOf(frame)!.from : this.#senders.get(payload);
    const known = this.#clients.has(key) ? this.#clients.get(key) : [];
    const others = client && known?.filter((each) => !isSame(each, client));
    this.#clients.set(key, others && others.length < MAX_CLIENTS ? [...others, client] : undefined);
  }

  /** Returns the clients that a frame may be a reply to: none, if it is no reply. */
  clientsOf(frame: Uint8Array): Addressees {
    const key = keyOf(frame);
    const clients = this.#clients.has(key) ? this.#clients.get(key) : [];
    // If the app gave two clients one flow, an echoed payload still tells which of them asked.
    const echoed = this.#senders.get(carriedHash(frame) ?? '');
    return echoed && clients?.some((client) => isSame(client, echoed)) ? [echoed] : clients;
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
    from: { ip: ip.source, port: sourcePort },
    to: { ip: ip.destination, port: destinationPort },
  };
}

/** Both directions of a flow have one key, and so does an ICMP error about it. */
function keyOf(frame: Uint8Array): string | undefined {
  return flowKey(frame, { symmetric: true });
}

/** A frame without a port, such as an ICMP error, is compared by its address alone. */
function isSame(one: Endpoint, other: Endpoint): boolean {
  return one.ip === other.ip && (one.port ?? other.port) === (other.port ?? one.port);
}
