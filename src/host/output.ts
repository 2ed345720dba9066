import { Subject } from 'rxjs';
import { FrameGroup, type Frame } from '../hw/datapath/frames.js';
import { ETHERNET_HEADER } from '../packet/ethernet.js';
import { IPV4_HEADER, IPV6_HEADER, UDP_HEADER } from '../packet/layers.js';
import type { Clock } from '../util/clock.js';
import { environment } from '../util/environment.js';
import { GvnicError, hasCode } from '../util/errors.js';
import {
  ANY_IP,
  BROADCAST_IP,
  BROADCAST_MAC,
  groupMacOf,
  ipText,
  isIpv6,
  isUnicast,
  parseMacNumber,
  writeMac,
  type Ip,
} from './address.js';
import type { HostDrops } from './counters.js';
import { fragmentsOf } from './fragments.js';
import { arpFrame } from './frames.js';
import type { HostNic } from './host-nic.js';
import { neighbourSolicitation } from './ndp-messages.js';
import { NeighbourCache, type NeighbourWaiter } from './neighbours.js';
import type { Network } from './network.js';
import { PathMtus } from './path-mtu.js';
import { LOST_QUEUES_REMEDY } from './stack-registry.js';

/**
 * The limit on the host's own frames (ARP, DHCP, ping replies) that wait for TX. More are dropped,
 * because backpressure cannot slow a flood of pings.
 */
const MAX_OWN_FRAMES = 256;
const MAX_IP_LENGTH = 0xffff;

/** Receives a frame once it has its destination MAC, or an error. Exactly one call is made. */
export interface RouteCallbacks {
  ready(frame: Frame): void;
  failed(error: GvnicError): void;
}

/** What a host that shares its NIC can ask the kernel. */
export interface KernelTables {
  /** Takes in any change of the kernel's addresses and routes that the host has not heard of yet. */
  refresh(): void;
  /** The MAC address of a neighbour, if the kernel is sure of it. */
  macOf(ip: Ip): number | undefined;
}

/** The host's IP output path: routes each frame, and resolves the MAC address of its next hop. */
export class IpOutput {
  readonly nic: HostNic;
  readonly mac: number;
  readonly neighbours: NeighbourCache;
  readonly pathMtus: PathMtus;
  network: Network | undefined;
  /** This is set if the host shares its NIC with the kernel. */
  kernel: KernelTables | undefined;
  /** In a worker, this asks the main thread for a neighbour, and the host itself sends no request. */
  askPrimary: ((ip: Ip) => void) | undefined;
  /** Emits when the NIC refuses one of the host's frames because workers have all its queues. */
  readonly noQueue$ = new Subject<GvnicError>();
  linkIsUp = false;
  readonly #drops: HostDrops;
  readonly #ownCallbacks: RouteCallbacks = {
    ready: (frame) => void this.sendOwnFrame(frame),
    failed() {},
  };
  #ownFramesPending = 0;
  #nextFragmentId: number | undefined;

  constructor(nic: HostNic, clock: Clock, drops: HostDrops) {
    this.nic = nic;
    this.mac = parseMacNumber(nic.info.mac);
    this.#drops = drops;
    this.pathMtus = new PathMtus(clock);
    this.neighbours = new NeighbourCache(clock, (ip) => {
      // In a worker the primary counts the tries, so none is counted here.
      this.askPrimary?.(ip);
      if (this.askPrimary || (nic.state ?? 'running') !== 'running') return false;
      this.#askFor(ip);
      return true;
    });
  }

  /** Forgets every neighbour on link up, because the link may now lead to a different network. */
  setLink(up: boolean): void {
    this.linkIsUp = up;
    if (up) this.neighbours.flush();
  }

  /** Sets the host's addresses and routes. Frames that wait with an address that is gone now fail. */
  configure(network: Network | undefined): void {
    const isLost = this.network?.addresses.some(({ ip }) => !network?.owns(ip));
    this.network = network;
    if (isLost) this.neighbours.clear(noAddress());
  }

  /** The address to send to `to` from. That is `preferred`, if it is the host's and of the same family. */
  sourceFor(to: Ip, preferred?: Ip): Ip {
    const fits = preferred !== undefined && typeof preferred === typeof to;
    if (fits && this.network?.owns(preferred)) return preferred;
    if (this.kernel && (fits || this.network?.nextHop(to) === undefined)) this.kernel.refresh();
    if (fits && this.network?.owns(preferred)) return preferred;
    return this.network?.sourceFor(to) ?? (isIpv6(to) ? 0n : ANY_IP);
  }

  /** Sends a fully addressed frame that the host itself built. Returns false if it was dropped. */
  sendOwnFrame(frame: Frame): boolean {
    if (this.#ownFramesPending === MAX_OWN_FRAMES) {
      this.#drops.overflow++;
      return false;
    }
    this.#ownFramesPending++;
    const settled = (): number => this.#ownFramesPending--;
    this.nic.send(frame).then(settled, (error: unknown) => {
      settled();
      if (hasCode(error, 'busy')) this.#onNoQueue();
    });
    return true;
  }

  /** Sends an IP frame to `hop`, or broadcasts it if `hop` is undefined. Ignores routes and MTU. */
  sendVia(hop: Ip | undefined, frame: Uint8Array, to: Ip): void {
    const mac = hop === undefined ? BROADCAST_MAC : this.neighbours.lookUp(hop, to);
    if (mac !== undefined) this.#finish(frame, mac, this.#ownCallbacks);
    else
      this.neighbours.resolve(hop!, (outcome) => this.#finish(frame, outcome, this.#ownCallbacks));
  }

  /** Fills in an IP frame's destination MAC. The callback is synchronous if that MAC is known. */
  route(frame: Uint8Array, to: Ip, callbacks: RouteCallbacks, mayFragment: boolean): void {
    const length = frame.length - ETHERNET_HEADER;
    const mtu = Math.min(
      this.nic.info.mtu,
      this.network?.mtuFor(to) ?? Infinity,
      this.pathMtus.get(to),
    );
    if (length > mtu) {
      const limit = mayFragment ? MAX_IP_LENGTH + (isIpv6(to) ? IPV6_HEADER : 0) : mtu;
      if (length > limit)
        return this.#finish(frame, tooLong(length, limit, to, mayFragment), callbacks);
      callbacks = this.#fragmenting(callbacks, mtu);
    }
    const known = this.#lookUp(to);
    if (known !== undefined) this.#finish(frame, known, callbacks);
    else
      this.neighbours.resolve(this.network!.nextHop(to)!, (outcome) =>
        this.#finish(frame, outcome, callbacks),
      );
  }

  /** Gives `waiter` the MAC address of the next hop for `to`, or an error. */
  resolve(to: Ip, waiter: NeighbourWaiter): void {
    this.kernel?.refresh();
    const known = this.#lookUp(to);
    if (known !== undefined) waiter(known);
    else this.neighbours.resolve(this.network!.nextHop(to)!, waiter);
  }

  /** Returns the MAC address for `to`, an error if there can be none, or undefined to ask for it. */
  #lookUp(to: Ip): number | GvnicError | undefined {
    const { network } = this;
    if (to === BROADCAST_IP) return BROADCAST_MAC;
    if (network === undefined) return noAddress();
    if (isIpv6(to) ? !network.hasIpv6 : network.ip === ANY_IP) return noAddressFor(to);
    if (network.isGroup(to)) return isIpv6(to) ? groupMacOf(to) : BROADCAST_MAC;
    if (network.owns(to)) return this.mac;
    const hop = isUnicast(to) ? network.nextHop(to) : undefined;
    if (hop !== undefined) return this.neighbours.lookUp(hop, to);
    return this.neighbours.returnPathTo(to) ?? noRoute(to);
  }

  /** Sends nothing while the link is down: requests would queue, and go out on the next network. */
  #askFor(ip: Ip): void {
    const { mac } = this;
    const known = this.kernel?.macOf(ip);
    // The answer must come later, since its waiter is not in the cache yet.
    if (known !== undefined) return queueMicrotask(() => this.neighbours.learn(ip, known));
    if (!this.linkIsUp) return;
    const source = this.sourceFor(ip);
    if (isIpv6(ip)) this.sendOwnFrame(neighbourSolicitation({ mac, ip: source as bigint }, ip));
    else this.sendOwnFrame(arpFrame({ mac, ip: source as number }, { mac: BROADCAST_MAC, ip }));
  }

  #onNoQueue(): void {
    const error = new GvnicError(
      'busy',
      `Workers have all the queues of this host's NIC. ${LOST_QUEUES_REMEDY}`,
    );
    this.neighbours.failAll(error);
    this.noQueue$.next(error);
  }

  #fragmenting(callbacks: RouteCallbacks, mtu: number): RouteCallbacks {
    // Ids count up, so that none returns soon, from a start that an outsider cannot guess.
    const id = (this.#nextFragmentId ??= Math.floor(environment().random() * 2 ** 32));
    this.#nextFragmentId = (id + 1) >>> 0;
    return {
      ready: (frame) => callbacks.ready(new FrameGroup(fragmentsOf(frame as Uint8Array, mtu, id))),
      failed: (error) => callbacks.failed(error),
    };
  }

  #finish(frame: Uint8Array, outcome: number | GvnicError, callbacks: RouteCallbacks): void {
    if (typeof outcome === 'number') {
      writeMac(frame, 0, outcome);
      return callbacks.ready(frame);
    }
    if (outcome.code === 'invalid-frame') this.#drops.tooLong++;
    else if (outcome.code === 'unreachable' || outcome.code === 'overflow') {
      this.#drops[outcome.code]++;
    }
    callbacks.failed(outcome);
  }
}

function noAddress(): GvnicError {
  return new GvnicError(
    'unreachable',
    'The host has lost its address. Wait for config$ to give it a new one.',
  );
}

function noAddressFor(to: Ip): GvnicError {
  return new GvnicError(
    'unreachable',
    `The host has no IPv${isIpv6(to) ? 6 : 4} address to send to ${ipText(to)} from. Give it one in addresses, or on its TAP.`,
  );
}

function noRoute(ip: Ip): GvnicError {
  const why = isUnicast(ip)
    ? "It is outside the host's network, and the host has no gateway for it."
    : 'The host sends only to unicast and broadcast addresses on the network.';
  return new GvnicError('unreachable', `There is no route to ${ipText(ip)}. ${why}`);
}

function tooLong(length: number, limit: number, to: Ip, mayFragment: boolean): GvnicError {
  const room = limit - (isIpv6(to) ? IPV6_HEADER : IPV4_HEADER) - UDP_HEADER;
  const why = mayFragment
    ? `Even in fragments, a datagram holds up to ${room} bytes.`
    : `At MTU ${limit} a datagram holds up to ${room} bytes. To send more, open the socket with { fragment: true }.`;
  return new GvnicError(
    'invalid-frame',
    `Cannot send an IP packet of ${length} bytes to ${ipText(to)}. ${why}`,
  );
}
