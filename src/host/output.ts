import type { Nic } from '../nic/nic.js';
import type { Clock } from '../util/clock.js';
import { GvnicError } from '../util/errors.js';
import { ETHERNET_HEADER } from '../packet/ethernet.js';
import {
  ANY_IP,
  BROADCAST_IP,
  BROADCAST_MAC,
  formatIp,
  isUnicast,
  parseMacNumber,
  writeMac,
} from './address.js';
import type { Network } from './config.js';
import type { HostDrops } from './counters.js';
import { arpFrame, type MacAndIp } from './frames.js';
import { ArpCache } from './arp-cache.js';

/**
 * The limit on the host's own frames (ARP, DHCP, ping replies) that wait for TX. More are dropped,
 * because backpressure cannot slow a flood of pings.
 */
const MAX_OWN_FRAMES = 256;

/** Receives a frame once it has its destination MAC, or an error. Exactly one call is made. */
export interface RouteCallbacks {
  ready(frame: Uint8Array): void;
  failed(error: GvnicError): void;
}

/** The host's IP output path: routes each frame, and resolves its next hop by ARP. */
export class IpOutput implements MacAndIp {
  readonly nic: Nic;
  readonly mac: number;
  readonly neighbours: ArpCache;
  network: Network | undefined;
  readonly #drops: HostDrops;
  readonly #ownCallbacks: RouteCallbacks = {
    ready: (frame) => void this.sendOwnFrame(frame),
    failed() {},
  };
  #ownFramesPending = 0;
  #linkIsUp = false;
  #announced = false;

  constructor(nic: Nic, clock: Clock, drops: HostDrops) {
    this.nic = nic;
    this.mac = parseMacNumber(nic.info.mac);
    this.#drops = drops;
    this.neighbours = new ArpCache(clock, (ip) => {
      if (nic.state !== 'running') return false;
      this.#sendArpRequest(ip);
      return true;
    });
  }

  get ip(): number {
    return this.network?.ip ?? ANY_IP;
  }

  get mtu(): number {
    return Math.min(this.nic.info.mtu, this.network?.mtu ?? Infinity);
  }

  get linkIsUp(): boolean {
    return this.#linkIsUp;
  }

  /** Flushes the ARP cache on link up, because the link may now lead to a different network. */
  setLink(up: boolean): void {
    this.#linkIsUp = up;
    this.#announced = false;
    if (up) this.neighbours.flush();
  }

  /** Sets or renews the host's address, or removes it if `network` is undefined. */
  configure(network: Network | undefined): void {
    const moved = network?.ip !== this.network?.ip;
    this.network = network;
    if (moved) this.neighbours.clear(noAddress());
    // Send a gratuitous ARP, for neighbours that have cached another MAC for this address.
    if (network && (moved || !this.#announced)) this.#sendArpRequest(network.ip);
    this.#announced = true;
  }

  /** Sends a fully addressed frame that the host itself built. Returns false if it was dropped. */
  sendOwnFrame(frame: Uint8Array): boolean {
    if (this.#ownFramesPending === MAX_OWN_FRAMES) {
      this.#drops.overflow++;
      return false;
    }
    this.#ownFramesPending++;
    const settled = (): number => this.#ownFramesPending--;
    this.nic.send(frame).then(settled, settled);
    return true;
  }

  /** Sends an IP frame to `hop`, or broadcasts it if `hop` is undefined. Ignores routes and MTU. */
  sendVia(hop: number | undefined, frame: Uint8Array, to: number): void {
    if (hop === undefined) this.#finish(frame, BROADCAST_MAC, this.#ownCallbacks);
    else this.#resolve(hop, frame, to, this.#ownCallbacks);
  }

  /** Fills in an IP frame's destination MAC. The callback is synchronous unless ARP is needed. */
  route(frame: Uint8Array, to: number, callbacks: RouteCallbacks = this.#ownCallbacks): void {
    const { network } = this;
    if (frame.length - ETHERNET_HEADER > this.mtu) {
      return this.#finish(frame, tooLong(frame.length - ETHERNET_HEADER, this.mtu), callbacks);
    }
    if (to === BROADCAST_IP || network?.isBroadcast(to)) {
      return this.#finish(frame, BROADCAST_MAC, callbacks);
    }
    if (network === undefined) return this.#finish(frame, noAddress(), callbacks);
    if (to === network.ip) return this.#finish(frame, this.mac, callbacks);
    const hop = isUnicast(to) ? network.nextHop(to) : undefined;
    if (hop === undefined) return this.#finish(frame, noRoute(to), callbacks);
    this.#resolve(hop, frame, to, callbacks);
  }

  /** Sends nothing while the link is down: requests would queue, and go out on the next network. */
  #sendArpRequest(ip: number): void {
    if (this.#linkIsUp) this.sendOwnFrame(arpFrame(this, { mac: BROADCAST_MAC, ip }));
  }

  #resolve(hop: number, frame: Uint8Array, to: number, callbacks: RouteCallbacks): void {
    const mac = this.neighbours.lookUp(hop, to);
    if (mac !== undefined) this.#finish(frame, mac, callbacks);
    else this.neighbours.resolve(hop, (outcome) => this.#finish(frame, outcome, callbacks));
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
    'The host has lost its address, and is asking DHCP for one. Wait for config$ to give it.',
  );
}

function noRoute(ip: number): GvnicError {
  const why = isUnicast(ip)
    ? "It is outside the host's network, and the host has no gateway for it."
    : 'The host sends only to unicast and broadcast addresses on the network.';
  return new GvnicError('unreachable', `There is no route to ${formatIp(ip)}. ${why}`);
}

function tooLong(length: number, mtu: number): GvnicError {
  return new GvnicError(
    'invalid-frame',
    `Cannot send an IP packet of ${length} bytes, since the host does not fragment. At MTU ${mtu} a datagram holds up to ${mtu - 28} bytes.`,
  );
}
