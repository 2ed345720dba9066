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
  macOf,
  writeMac,
} from './address.js';
import type { Network } from './config.js';
import type { HostDrops } from './counters.js';
import { arpFrame, type Station } from './frames.js';
import { Neighbours } from './arp-cache.js';

/** Nothing can hold back a flood of pings, so answers beyond this many are dropped. */
const OWN_FRAMES_WAITING = 256;

/** Where a frame goes once it has its destination MAC address. One of the two is called, once. */
export interface Dispatch {
  ready(frame: Uint8Array): void;
  failed(error: GvnicError): void;
}

/** IP output: the host's address, routing and ARP. */
export class IpOutput implements Station {
  readonly nic: Nic;
  readonly mac: number;
  readonly neighbours: Neighbours;
  network: Network | undefined;
  readonly #drops: HostDrops;
  readonly #own: Dispatch = { ready: (frame) => void this.post(frame), failed() {} };
  #ownWaiting = 0;
  #linkIsUp = false;
  #announced = false;

  constructor(nic: Nic, clock: Clock, drops: HostDrops) {
    this.nic = nic;
    this.mac = macOf(nic.info.mac);
    this.#drops = drops;
    this.neighbours = new Neighbours(clock, (ip) => {
      if (nic.state !== 'running') return false;
      this.#askArp(ip);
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

  /** A link may come back on another network, where the same addresses are other machines'. */
  setLink(up: boolean): void {
    this.#linkIsUp = up;
    this.#announced = false;
    if (up) this.neighbours.flush();
  }

  /** Takes an address, confirms it, or gives it up. */
  configure(network: Network | undefined): void {
    const moved = network?.ip !== this.network?.ip;
    this.network = network;
    if (moved) this.neighbours.clear(noAddress());
    // An announcement, for neighbours that remember another MAC address.
    if (network && (moved || !this.#announced)) this.#askArp(network.ip);
    this.#announced = true;
  }

  /** Sends a whole frame of the host's own. Returns false if it was dropped. */
  post(frame: Uint8Array): boolean {
    if (this.#ownWaiting === OWN_FRAMES_WAITING) {
      this.#drops.overflow++;
      return false;
    }
    this.#ownWaiting++;
    const settled = (): number => this.#ownWaiting--;
    this.nic.send(frame).then(settled, settled);
    return true;
  }

  /** Sends an IP frame of the host's own to `hop`, or else to everyone, whatever the routes and MTU. */
  postVia(hop: number | undefined, frame: Uint8Array, to: number): void {
    if (hop === undefined) this.#hand(frame, BROADCAST_MAC, this.#own);
    else this.#resolve(hop, frame, to, this.#own);
  }

  /** Finds the neighbour for an IP frame, at once unless it has to ask. */
  route(frame: Uint8Array, to: number, dispatch: Dispatch = this.#own): void {
    const { network } = this;
    if (frame.length - ETHERNET_HEADER > this.mtu) {
      return this.#hand(frame, tooLong(frame.length - ETHERNET_HEADER, this.mtu), dispatch);
    }
    if (to === BROADCAST_IP || network?.isBroadcast(to)) {
      return this.#hand(frame, BROADCAST_MAC, dispatch);
    }
    if (network === undefined) return this.#hand(frame, noAddress(), dispatch);
    if (to === network.ip) return this.#hand(frame, this.mac, dispatch);
    const hop = isUnicast(to) ? network.nextHop(to) : undefined;
    if (hop === undefined) return this.#hand(frame, noRoute(to), dispatch);
    this.#resolve(hop, frame, to, dispatch);
  }

  /** Not while the link is down: requests would pile up, and leave on whatever network comes next. */
  #askArp(ip: number): void {
    if (this.#linkIsUp) this.post(arpFrame(this, { mac: BROADCAST_MAC, ip }));
  }

  #resolve(hop: number, frame: Uint8Array, to: number, dispatch: Dispatch): void {
    const mac = this.neighbours.lookUp(hop, to);
    if (mac !== undefined) this.#hand(frame, mac, dispatch);
    else this.neighbours.resolve(hop, (outcome) => this.#hand(frame, outcome, dispatch));
  }

  #hand(frame: Uint8Array, outcome: number | GvnicError, dispatch: Dispatch): void {
    if (typeof outcome === 'number') {
      writeMac(frame, 0, outcome);
      return dispatch.ready(frame);
    }
    if (outcome.code === 'invalid-frame') this.#drops.tooLong++;
    else if (outcome.code === 'unreachable' || outcome.code === 'overflow') {
      this.#drops[outcome.code]++;
    }
    dispatch.failed(outcome);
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
