// Follows the kernel's addresses, routes and neighbours on one interface.
import { viewOf } from '../../util/bytes.js';
import { errnoOf } from './libc.js';
import { readLink } from './link.js';
import {
  attributesOf,
  netlinkGroup,
  netlinkRequest,
  NetlinkWatcher,
  withAttribute,
} from './netlink.js';

export const AF_INET = 2;
export const AF_INET6 = 10;
const RTM = { getAddress: 22, getRoute: 26, getNeighbour: 30 } as const;
/** The sizes of struct ifaddrmsg, struct rtmsg and struct ndmsg, which attributes follow. */
const FIXED = { address: 8, route: 12, neighbour: 12 } as const;
const IFA = { address: 1, local: 2 } as const;
const IFA_F = { dadFailed: 0x08, deprecated: 0x20, tentative: 0x40 } as const;
const RTA = { destination: 1, interface: 4, gateway: 5, priority: 6, source: 7, via: 18 } as const;
const RTN = { unicast: 1, local: 2 } as const;
const RTM_F_CLONED = 0x200;
const NDA = { destination: 1, mac: 2 } as const;
const NUD = { reachable: 0x02, permanent: 0x80 } as const;

interface KernelPrefix {
  readonly address: Uint8Array;
  readonly prefixLength: number;
}

interface KernelRoute extends KernelPrefix {
  readonly gateway: Uint8Array | undefined;
  readonly source: Uint8Array | undefined;
}

export interface Routing {
  /** The addresses that may be used, with deprecated ones last. */
  readonly addresses: readonly KernelPrefix[];
  /** Local routes, with which Compute Engine's guest agent adds alias and load balancer addresses. */
  readonly localRanges: readonly KernelPrefix[];
  /** The routes through the interface, of every table, with the best metric first. */
  readonly routes: readonly KernelRoute[];
  readonly mtu: number | undefined;
}

const wordOf = (bytes: Uint8Array | undefined): number =>
  bytes ? viewOf(bytes).getUint32(0, true) : 0;
const isIp = ([family]: Uint8Array): boolean => family === AF_INET || family === AF_INET6;

export class RoutingWatcher {
  /** The interface's index. */
  readonly index: number;
  readonly #onChange: (routing: Routing) => void;
  readonly #watcher: NetlinkWatcher;
  #isStale = true;

  /** `onChange` is first called by the first `refresh`. */
  constructor(name: string, onChange: (routing: Routing) => void) {
    this.index = readLink(name)!.index;
    this.#onChange = onChange;
    const groups = Object.values(netlinkGroup).reduce((all: number, group) => all | group, 0);
    this.#watcher = new NetlinkWatcher(groups, () => this.#read());
  }

  /** Reports at once any change that the event loop has not got to yet. */
  refresh(): void {
    if (this.#isStale) this.#read();
    else this.#watcher.poll();
  }

  /** A neighbour's MAC address, if it was set by hand or has just been confirmed. */
  macOf(address: Uint8Array): Uint8Array | undefined {
    const fixed = Uint32Array.of(address.length === 4 ? AF_INET : AF_INET6, this.index, 0);
    try {
      const request = withAttribute(new Uint8Array(fixed.buffer), NDA.destination, address);
      const reply = netlinkRequest(RTM.getNeighbour, request)[0]!;
      const isSure = reply[8]! & (NUD.permanent | NUD.reachable);
      return isSure ? attributesOf(reply.subarray(FIXED.neighbour)).get(NDA.mac) : undefined;
    } catch (error) {
      // The kernel has no such neighbour, or is too old to be asked for one.
      if (errnoOf(error) === undefined) throw error;
      return undefined;
    }
  }

  close(): void {
    this.#watcher.close();
  }

  #read(): void {
    this.#isStale = false;
    const routes = this.#readRoutes();
    this.#onChange({
      addresses: this.#readAddresses(),
      localRanges: routes.filter(({ type }) => type === RTN.local),
      routes: routes
        .filter(({ type }) => type === RTN.unicast)
        .toSorted((a, b) => a.metric - b.metric),
      mtu: readLink(this.index)?.mtu,
    });
  }

  #readAddresses(): KernelPrefix[] {
    const flagsOf = (message: Uint8Array): number => message[2]!;
    return netlinkRequest(RTM.getAddress, new Uint8Array(FIXED.address), { dump: true })
      .filter((message) => isIp(message) && wordOf(message.subarray(4)) === this.index)
      .filter((message) => !(flagsOf(message) & (IFA_F.tentative | IFA_F.dadFailed)))
      .toSorted((a, b) => (flagsOf(a) & IFA_F.deprecated) - (flagsOf(b) & IFA_F.deprecated))
      .map((message) => {
        const attributes = attributesOf(message.subarray(FIXED.address));
        return {
          address: attributes.get(IFA.local) ?? attributes.get(IFA.address)!,
          prefixLength: message[1]!,
        };
      });
  }

  #readRoutes(): (KernelRoute & { type: number; metric: number })[] {
    const messages = netlinkRequest(RTM.getRoute, new Uint8Array(FIXED.route), { dump: true });
    return messages.filter(isIp).flatMap((message) => {
      const attributes = attributesOf(message.subarray(FIXED.route));
      const isCached = wordOf(message.subarray(8)) & RTM_F_CLONED;
      // `via` names a gateway of the other family, which the host cannot use.
      if (
        wordOf(attributes.get(RTA.interface)) !== this.index ||
        attributes.has(RTA.via) ||
        isCached
      )
        return [];
      return {
        type: message[7]!,
        address: attributes.get(RTA.destination) ?? new Uint8Array(message[0] === AF_INET ? 4 : 16),
        prefixLength: message[1]!,
        gateway: attributes.get(RTA.gateway),
        source: attributes.get(RTA.source),
        metric: wordOf(attributes.get(RTA.priority)),
      };
    });
  }
}
