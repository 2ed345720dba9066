import {
  BehaviorSubject,
  distinctUntilChanged,
  filter,
  firstValueFrom,
  fromEvent,
  map,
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
import { checkHostNic, type HostNic } from './host-nic.js';
import { IpInput } from './input.js';
import { checkHostOptions, type Addressing, type HostOptions } from './options.js';
import { IpOutput } from './output.js';
import { OwnStack } from './own-stack.js';
import {
  checkedIp,
  Socket,
  type SocketContext,
  type UdpOptions,
  type UdpSocket,
} from './socket.js';
import { hasRival, registerStack } from './stack-registry.js';
import type { HostCore, Stack } from './stack.js';

const DHCP_TIMEOUT_MS = 30_000;
const EPHEMERAL_PORTS = { first: 49_152, count: 16_384 } as const;

/** An IP host on a NIC. The host survives NIC resets, and ends when the NIC does. */
export interface Host extends Disposable {
  /** The current IP configuration. It is undefined while a lease is lost, or a TAP has no address. */
  readonly config: HostConfig | undefined;
  /** Emits the current configuration, and then each change. */
  readonly config$: Observable<HostConfig | undefined>;
  /** All the host's addresses now, each with its prefix length, as in `fd00::2/64`. */
  readonly addresses: readonly string[];
  /** Emits the current addresses, and then each change. */
  readonly addresses$: Observable<readonly string[]>;
  /** Emits the DHCP client's current state, and then each change. Empty if the host has none. */
  readonly dhcpState$: Observable<DhcpState>;
  /** Opens a UDP socket on `port`. Default: a free port from 49152 up. */
  udp(port?: number, options?: UdpOptions): UdpSocket;
  /**
   * Resolves with the MAC address to send a packet for `address` to: its own if it is on the link,
   * and otherwise its gateway's. Rejects with `unreachable` if there is no route or no answer.
   */
  resolve(address: string): Promise<string>;
  stats(): HostStats;
  /** Closes the sockets and any TAP, and stops every timer. The NIC stays open. */
  close(): void;
}

/**
 * Starts an IP host on `nic`, and resolves when the host has an address. With `tap`, the host
 * shares the NIC with the kernel, and does not wait for an address.
 */
export async function openHost(nic: HostNic, options: HostOptions = {}): Promise<Host> {
  const addressing = checkHostOptions(options);
  checkHostNic(nic);
  const { clock = environment().clock, dhcpTimeoutMs = DHCP_TIMEOUT_MS, signal, tap } = options;
  const createStack =
    tap === undefined
      ? (core: HostCore): Stack => new OwnStack(core, addressing)
      : await (await import('./shared-stack.js')).loadSharedStack(tap);
  if (signal?.aborted) throw abortedBy(signal);
  const host = new IpHost(nic, { ...options, clock }, addressing, createStack);
  if (tap !== undefined && host.isOpen) return host;

  const giveUp = (): void => {
    const message = `No DHCP server gave a lease in ${dhcpTimeoutMs} ms. Check the link, raise dhcpTimeoutMs, or give a static address.`;
    host.end(new GvnicError('no-lease', message));
  };
  const timer = dhcpTimeoutMs === Infinity ? undefined : clock.setTimeout(giveUp, dhcpTimeoutMs);
  const config = await firstValueFrom(host.config$.pipe(filter(Boolean)), {
    defaultValue: undefined,
  }).finally(() => clock.clearTimeout(timer));
  if (config) return host;
  if (signal?.aborted) throw abortedBy(signal);
  const message = 'The NIC closed before the host had an address. Open it again to go on.';
  throw new GvnicError('closed', message);
}

function abortedBy({ reason: cause }: AbortSignal): GvnicError {
  return new GvnicError('aborted', 'Opening the host was aborted.', { cause });
}

class IpHost implements Host {
  readonly config$: Observable<HostConfig | undefined>;
  readonly addresses$: Observable<readonly string[]>;
  readonly dhcpState$: Observable<DhcpState>;
  readonly #context: SocketContext;
  readonly #input: IpInput;
  readonly #stack: Stack;
  readonly #changes = new BehaviorSubject<void>(undefined);
  readonly #subscriptions = new Subscription();

  constructor(
    nic: HostNic,
    options: HostOptions & Pick<HostCore, 'clock'>,
    { addresses, usesDhcp }: Addressing,
    createStack: (core: HostCore) => Stack,
  ) {
    const { clock, tap } = options;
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
      release: (port) => void input.ports.delete(port),
    };
    this.config$ = this.#changesOf(() => this.config);
    this.addresses$ = this.#changesOf(() => this.addresses);
    this.#stack = createStack({
      input,
      output,
      counters,
      clock,
      configure: (network) => {
        output.configure(network);
        this.#changes.next();
      },
      end: (error) => this.end(error),
    });
    this.dhcpState$ = this.#stack.dhcpState$;

    const entry = tap !== undefined || usesDhcp ? {} : { addresses: addresses.map(({ ip }) => ip) };
    this.#subscriptions.add(registerStack(nicIdentity, entry));
    if (tap === undefined && options.portUnreachable !== false)
      input.refusesClosedPorts = (): boolean => !hasRival(nicIdentity, entry);
    this.#start(options.signal);
  }

  get isOpen(): boolean {
    return !this.#subscriptions.closed;
  }

  get config(): HostConfig | undefined {
    return this.#stack.config();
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
    if (port !== undefined) return this.#bind(checkInteger('port', port, 1, 0xffff), mayFragment);
    const start = Math.floor(environment().random() * EPHEMERAL_PORTS.count);
    for (let step = 0; step < EPHEMERAL_PORTS.count; step++) {
      const free = EPHEMERAL_PORTS.first + ((start + step) % EPHEMERAL_PORTS.count);
      try {
        if (!this.#input.ports.has(free)) return this.#bind(free, mayFragment);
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
    const kernel = this.#stack.stats?.();
    const { counters, output } = this.#context;
    return Object.assign(structuredClone(counters), {
      neighbours: output.neighbours.size,
      reassemblyBytes: this.#input.reassembler.bytes,
      ...(kernel && { kernel }),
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
    this.#stack.close();
    this.#input.reassembler.close();
    this.#context.output.neighbours.clear(new GvnicError('closed', 'The host is closed.'));
    if (error) this.#changes.error(error);
    else this.#changes.complete();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  #start(signal: AbortSignal | undefined): void {
    const { nic, output } = this.#context;
    const [subscriptions, stack] = [this.#subscriptions, this.#stack];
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
    subscriptions.add(nic.state$?.subscribe(() => this.#changes.next()));
    if (signal) subscriptions.add(fromEvent(signal, 'abort').subscribe(() => this.close()));
    // `link$` emits at once on subscription, which starts the host whether the link is up or not.
    subscriptions.add(
      nic.link$.pipe(distinctUntilChanged()).subscribe((up) => {
        output.setLink(up);
        stack.onLink(up);
      }),
    );
  }

  #changesOf<T>(read: () => T): Observable<T> {
    return this.#changes.pipe(
      map(read),
      distinctUntilChanged((a, b) => JSON.stringify(a) === JSON.stringify(b)),
    );
  }

  #checkOpen(): void {
    if (!this.isOpen) throw new GvnicError('closed', 'The host is closed. Open it again to go on.');
  }

  #bind(port: number, mayFragment: boolean): Socket {
    if (this.#input.ports.has(port)) {
      throw new GvnicError(
        'busy',
        `UDP port ${port} is in use on this host. Close its socket, or pick another port.`,
      );
    }
    const socket = new Socket(this.#context, port, mayFragment);
    socket.kernelPort = this.#stack.bind?.(port, socket);
    this.#input.ports.set(port, socket);
    return socket;
  }
}
