import {
  BehaviorSubject,
  distinctUntilChanged,
  fromEvent,
  map,
  Subject,
  Subscription,
  type Observable,
} from 'rxjs';
import { rxQueuesOf } from '../streams/backpressure/policy.js';
import type { Packet } from '../streams/rx/burst.js';
import { checkChoice, checkInteger, checkKeys } from '../util/checks.js';
import { environment } from '../util/environment.js';
import { GvnicError, hasCode } from '../util/errors.js';
import { ipText, isIpv6, macText } from './address.js';
import type { HostConfig } from './config.js';
import { HostCounters, type HostStats } from './counters.js';
import type { DhcpState } from './dhcp/state.js';
import type { HostNic } from './host-nic.js';
import { IpInput } from './input.js';
import { checkHostOptions, networkOptionsOf, type HostOptions } from './options.js';
import { IpOutput } from './output.js';
import { OwnStack } from './own-stack.js';
import {
  checkedIp,
  Socket,
  type SocketContext,
  type UdpOptions,
  type UdpSocket,
} from './socket.js';
import { hasRival, registerStack, warnOfLostQueues } from './stack-registry.js';
import type { HostCore, Stack } from './stack.js';

const EPHEMERAL_PORTS = { first: 49_152, count: 16_384 } as const;

/** An IP host on a NIC. The host survives NIC resets, and ends when the NIC does. */
export interface Host extends Disposable {
  /**
   * The current IP configuration. Undefined while the DHCP lease is lost or the TAP has no address.
   */
  readonly config: HostConfig | undefined;
  /** Emits the current configuration, and then each change. */
  readonly config$: Observable<HostConfig | undefined>;
  /** All the host's addresses now, each with its prefix length, as in `fd00::2/64`. */
  readonly addresses: readonly string[];
  /** Emits the current addresses, and then each change. */
  readonly addresses$: Observable<readonly string[]>;
  /** Emits the DHCP client's current state, and then each change. Emits nothing without DHCP. */
  readonly dhcpState$: Observable<DhcpState>;
  /**
   * Opens a UDP socket for IPv4 and IPv6 on `port`, from 1 to 65,535. Default: a free port from
   * 49152 up. Throws `busy` if the port is in use, and `closed` if the host is closed.
   */
  udp(port?: number, options?: UdpOptions): UdpSocket;
  /**
   * Resolves with the MAC address of the next hop for an IP address: that machine's own if it is on
   * the link, and otherwise the gateway's. Rejects with `unreachable` if there is no route, or the
   * next hop does not answer.
   */
  resolve(address: string): Promise<string>;
  /** Returns the host's counters of datagrams, pings and drops. */
  stats(): HostStats;
  /**
   * Closes the sockets and any TAP, and stops every timer. The NIC stays open. On the main thread,
   * this closes the workers' hosts too.
   */
  close(): void;
}

export type StackFactory = (core: HostCore) => Stack;

/** The open hosts of each NIC on this thread. */
const openHosts = new WeakMap<HostNic['packets$'], Set<IpHost>>();

/** Returns an open host of `nic` that has the same addresses and TAP as `options` ask for. */
export function findHost(
  nic: HostNic,
  options: HostOptions,
  suits: (host: IpHost) => boolean,
): IpHost | undefined {
  const key = JSON.stringify(networkOptionsOf(options));
  return [...(openHosts.get(nic.packets$) ?? [])].find((host) => host.key === key && suits(host));
}

/** Loads what a host on the main thread needs for these options. */
export async function loadStack(options: HostOptions): Promise<StackFactory> {
  if (options.tap === undefined) return (core) => new OwnStack(core, checkHostOptions(options));
  return (await import('./shared-stack.js')).loadSharedStack(options.tap);
}

export class IpHost implements Host {
  readonly config$: Observable<HostConfig | undefined>;
  readonly addresses$: Observable<readonly string[]>;
  readonly dhcpState$: Observable<DhcpState>;
  readonly core: HostCore;
  readonly stack: Stack;
  /** Hosts with the same key have the same addresses and TAP. */
  readonly key: string;
  /** Whether the host was opened for workers, and the application on this thread does not have it. */
  isForWorkers = false;
  /** Emits now, and whenever the addresses, routes or MTU may have changed. It ends with the host. */
  readonly changes$ = new BehaviorSubject<void>(undefined);
  /** Emits the number of a port when a socket on it has opened or closed. */
  readonly portChanges$ = new Subject<number>();
  readonly #context: SocketContext;
  readonly #input: IpInput;
  readonly #subscriptions = new Subscription();

  constructor(
    nic: HostNic,
    options: HostOptions & Pick<HostCore, 'clock'>,
    createStack: StackFactory,
  ) {
    const { clock, tap } = options;
    const { addresses, usesDhcp } = checkHostOptions(options);
    this.key = JSON.stringify(networkOptionsOf(options));
    const counters = new HostCounters();
    const output = new IpOutput(nic, clock, counters.dropped);
    const input = (this.#input = new IpInput(output, counters, clock));
    const nicIdentity = rxQueuesOf(nic.packets$);
    const namesLocalAddress =
      tap !== undefined ||
      options.addresses !== undefined ||
      addresses.some(({ ip }) => isIpv6(ip));
    this.#context = {
      nic,
      nicIdentity,
      output,
      counters,
      namesLocalAddress,
      release: (port) => {
        input.ports.delete(port);
        this.portChanges$.next(port);
      },
    };
    this.config$ = this.#changesOf(() => this.config);
    this.addresses$ = this.#changesOf(() => this.addresses);
    this.core = {
      input,
      output,
      counters,
      clock,
      configure: (network) => {
        output.configure(network);
        this.changes$.next();
      },
      end: (error) => this.end(error),
    };
    this.stack = createStack(this.core);
    this.dhcpState$ = this.stack.dhcpState$;

    const entry = tap !== undefined || usesDhcp ? {} : { addresses: addresses.map(({ ip }) => ip) };
    this.#subscriptions.add(registerStack(nicIdentity, entry));
    const siblings = openHosts.get(nic.packets$) ?? new Set();
    openHosts.set(nic.packets$, siblings.add(this));
    this.#subscriptions.add(() => void siblings.delete(this));
    output.noQueue$.subscribe(() => warnOfLostQueues(nicIdentity));
    if (tap === undefined && options.portUnreachable !== false && !input.primary)
      input.refusesClosedPorts = (): boolean => !hasRival(nicIdentity, entry);
    this.#start();
  }

  get isOpen(): boolean {
    return !this.#subscriptions.closed;
  }

  get config(): HostConfig | undefined {
    return this.stack.config();
  }

  get addresses(): readonly string[] {
    const { output } = this.#context;
    output.kernel?.refresh();
    return (output.network?.addresses ?? []).map(
      ({ ip, prefixLength }) => `${ipText(ip)}/${prefixLength}`,
    );
  }

  udp(port?: number, options: UdpOptions = {}): UdpSocket {
    this.#checkOpen();
    checkKeys('udp', options, ['fragment']);
    const mayFragment = checkChoice('fragment', options.fragment ?? false, [true, false]);
    if (port !== undefined)
      return this.#bind(checkInteger('port', port, 1, 0xffff), mayFragment, false);
    const start = Math.floor(environment().random() * EPHEMERAL_PORTS.count);
    for (let step = 0; step < EPHEMERAL_PORTS.count; step++) {
      const free = EPHEMERAL_PORTS.first + ((start + step) % EPHEMERAL_PORTS.count);
      try {
        if (!this.#input.ports.has(free)) return this.#bind(free, mayFragment, true);
      } catch (error) {
        if (!hasCode(error, 'busy')) throw error;
      }
    }
    throw new GvnicError('busy', 'Every port from 49152 up is in use. Close some sockets.');
  }

  resolve(address: string): Promise<string> {
    return new Promise((resolve, reject) => {
      this.#checkOpen();
      this.#context.output.resolve(checkedIp('address', address), (outcome) =>
        typeof outcome === 'number' ? resolve(macText(outcome)) : reject(outcome),
      );
    });
  }

  stats(): HostStats {
    const ofStack = this.stack.stats?.();
    const { counters, output } = this.#context;
    return Object.assign(structuredClone(counters), {
      neighbours: output.neighbours.size,
      reassemblyBytes: this.#input.reassembler.bytes,
      ...ofStack,
    });
  }

  close(): void {
    this.end();
  }

  end(error?: Error): void {
    if (!this.isOpen) return;
    this.#subscriptions.unsubscribe();
    for (const listener of this.#input.ports.values()) {
      if (listener instanceof Socket) listener.end(error);
    }
    this.stack.close();
    this.#input.reassembler.close();
    this.#context.output.neighbours.clear(new GvnicError('closed', 'The host is closed.'));
    if (error) this.changes$.error(error);
    else this.changes$.complete();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  closeOnAbort(signal: AbortSignal | undefined): void {
    if (signal) this.#subscriptions.add(fromEvent(signal, 'abort').subscribe(() => this.close()));
  }

  #start(): void {
    const { nic, output } = this.#context;
    const [subscriptions, stack] = [this.#subscriptions, this.stack];
    // This function is named because the live page labels each subscriber by function name.
    const host = (packet: Packet): void => stack.receive(packet);
    subscriptions.add(
      nic.packets$.subscribe({
        next: host,
        error: (error: Error) => this.end(error),
        complete: () => this.close(),
      }),
    );
    if (subscriptions.closed) return;
    // Recompute `config$` when the NIC changes state, because its MTU may have changed.
    subscriptions.add(nic.state$?.subscribe(() => this.changes$.next()));
    // `link$` emits at once on subscription, which starts the host whether the link is up or not.
    subscriptions.add(
      nic.link$.pipe(distinctUntilChanged()).subscribe((up) => {
        output.setLink(up);
        stack.onLink(up);
      }),
    );
  }

  #changesOf<T>(read: () => T): Observable<T> {
    return this.changes$.pipe(
      map(read),
      distinctUntilChanged((a, b) => JSON.stringify(a) === JSON.stringify(b)),
    );
  }

  #checkOpen(): void {
    if (!this.isOpen) throw new GvnicError('closed', 'The host is closed. Open it again to go on.');
  }

  #bind(port: number, mayFragment: boolean, isEphemeral: boolean): Socket {
    const inWorkers = this.#input.workerPorts.get(port);
    if (this.#input.ports.has(port) || (inWorkers && (isEphemeral || inWorkers.isEphemeral))) {
      throw portInUse(port);
    }
    const socket = new Socket(this.#context, port, mayFragment);
    socket.kernelPort = this.stack.bind?.(port, isEphemeral);
    socket.isEphemeral = isEphemeral;
    this.#input.ports.set(port, socket);
    this.portChanges$.next(port);
    return socket;
  }
}

export function portInUse(port: number): GvnicError {
  return new GvnicError(
    'busy',
    `UDP port ${port} is in use on this host. Close its socket, or pick another port.`,
  );
}
