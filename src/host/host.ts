import {
  BehaviorSubject,
  distinctUntilChanged,
  EMPTY,
  filter,
  firstValueFrom,
  fromEvent,
  map,
  Subscription,
  type Observable,
} from 'rxjs';
import { checkInteger } from '../util/checks.js';
import type { Clock } from '../util/clock.js';
import { environment } from '../util/environment.js';
import { GvnicError } from '../util/errors.js';
import { checkNic, type Nic } from '../nic/nic.js';
import { identityOf } from '../nic/open.js';
import type { Packet } from '../streams/rx/burst.js';
import { Network, withGateway, type Assignment, type HostConfig } from './config.js';
import { HostCounters, type HostStats } from './counters.js';
import { createDhcpClient, type DhcpClient } from './dhcp/client.js';
import { CLIENT_PORT } from './dhcp/message.js';
import type { DhcpState } from './dhcp/state.js';
import { IpInput } from './input.js';
import { checkHostOptions, type HostOptions } from './options.js';
import { IpOutput } from './output.js';
import { Socket, type SocketContext, type UdpSocket } from './socket.js';

const DHCP_TIMEOUT_MS = 30_000;
const EPHEMERAL_PORTS = { first: 49_152, count: 16_384 } as const;

/** An IPv4 host on a NIC. The host survives NIC resets, and ends when the NIC does. */
export interface Host extends Disposable {
  /** The current IP configuration. Undefined from the loss of a DHCP lease until the next lease. */
  readonly config: HostConfig | undefined;
  /** Emits the current configuration, and then each change. */
  readonly config$: Observable<HostConfig | undefined>;
  /** Emits the DHCP client's current state, and then each change. Empty with a static address. */
  readonly dhcpState$: Observable<DhcpState>;
  /** Opens a UDP socket on `port`. Default: a free port from 49152 up. */
  udp(port?: number): UdpSocket;
  stats(): HostStats;
  /** Closes the sockets and stops every timer. The NIC stays open. */
  close(): void;
}

/** Starts an IPv4 host on `nic`, and resolves when the host has an address. */
export async function openHost(nic: Nic, options: HostOptions = {}): Promise<Host> {
  const { assignment, gateway } = checkHostOptions(options);
  checkNic('openHost', nic);
  const { clock = environment().clock, dhcpTimeoutMs = DHCP_TIMEOUT_MS, signal } = options;
  const host = new IpHost(nic, clock, gateway);
  if (!signal?.aborted) host.start(assignment, signal);
  else host.close();

  const giveUp = (): void => {
    const message = `No DHCP server gave a lease in ${dhcpTimeoutMs} ms. Check the link, raise dhcpTimeoutMs, or give a static address.`;
    host.end(new GvnicError('no-lease', message));
  };
  const timer = dhcpTimeoutMs === Infinity ? undefined : clock.setTimeout(giveUp, dhcpTimeoutMs);
  const config = await firstValueFrom(host.config$.pipe(filter(Boolean)), {
    defaultValue: undefined,
  }).finally(() => clock.clearTimeout(timer));
  if (config) return host;
  if (signal?.aborted) {
    throw new GvnicError('aborted', 'Opening the host was aborted.', { cause: signal.reason });
  }
  const message = 'The NIC closed before the host had an address. Open it again to go on.';
  throw new GvnicError('closed', message);
}

class IpHost implements Host {
  readonly config$: Observable<HostConfig | undefined>;
  dhcpState$: Observable<DhcpState> = EMPTY;
  readonly #clock: Clock;
  readonly #gateway: number | undefined;
  readonly #context: SocketContext;
  readonly #input: IpInput;
  readonly #configChanges = new BehaviorSubject<void>(undefined);
  readonly #subscriptions = new Subscription();

  constructor(nic: Nic, clock: Clock, gateway: number | undefined) {
    const counters = new HostCounters();
    const output = new IpOutput(nic, clock, counters.dropped);
    const input = new IpInput(output, counters);
    this.#clock = clock;
    this.#gateway = gateway;
    this.#input = input;
    this.#context = {
      nic,
      nicIdentity: identityOf(nic),
      output,
      counters,
      release: (port) => void input.ports.delete(port),
    };
    this.config$ = this.#configChanges.pipe(
      map(() => this.config),
      distinctUntilChanged((a, b) => JSON.stringify(a) === JSON.stringify(b)),
    );
  }

  get config(): HostConfig | undefined {
    const { output, nic } = this.#context;
    return output.network?.describe(nic.info.mtu);
  }

  start(assignment: Assignment | undefined, signal: AbortSignal | undefined): void {
    const { nic, output } = this.#context;
    const subscriptions = this.#subscriptions;
    // This function is named because the live page labels each subscriber by function name.
    const host = ({ data }: Packet): void => this.#input.receive(data);
    subscriptions.add(
      nic.packets$.subscribe({
        next: host,
        error: (error: Error) => this.end(error),
        complete: () => this.close(),
      }),
    );
    if (subscriptions.closed) return;
    // Recompute `config$` when the NIC changes state, because its MTU may have changed.
    subscriptions.add(nic.state$.subscribe(() => this.#configChanges.next()));
    if (signal) subscriptions.add(fromEvent(signal, 'abort').subscribe(() => this.close()));
    // `link$` emits at once on subscription, which starts the host whether the link is up or not.
    let dhcp: DhcpClient | undefined;
    subscriptions.add(
      nic.link$.pipe(distinctUntilChanged()).subscribe((up) => {
        output.setLink(up);
        if (assignment) this.#configure(assignment);
        else if (dhcp === undefined) dhcp = this.#startDhcp();
        else if (up) dhcp.linkUp();
      }),
    );
  }

  udp(port: number = this.#freePort()): UdpSocket {
    if (this.#subscriptions.closed) {
      throw new GvnicError('closed', 'The host is closed. Open it again to go on.');
    }
    if (this.#input.ports.has(checkInteger('port', port, 1, 0xffff))) {
      throw new GvnicError(
        'busy',
        `UDP port ${port} is in use on this host. Close its socket, or pick another port.`,
      );
    }
    const socket = new Socket(this.#context, port);
    this.#input.ports.set(port, socket);
    return socket;
  }

  stats(): HostStats {
    const { counters, output } = this.#context;
    const { datagramsReceived, pingsAnswered, addressConflicts } = counters;
    const neighbours = output.neighbours.size;
    const dropped = Object.assign({}, counters.dropped);
    return { datagramsReceived, pingsAnswered, addressConflicts, neighbours, dropped };
  }

  close(): void {
    this.end();
  }

  end(error?: Error): void {
    if (this.#subscriptions.closed) return;
    this.#subscriptions.unsubscribe();
    for (const listener of this.#input.ports.values()) {
      if (listener instanceof Socket) listener.end(error);
    }
    this.#context.output.neighbours.clear(new GvnicError('closed', 'The host is closed.'));
    if (error) this.#configChanges.error(error);
    else this.#configChanges.complete();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  #configure(assignment: Assignment | undefined): void {
    this.#context.output.configure(
      assignment && new Network(withGateway(assignment, this.#gateway)),
    );
    this.#configChanges.next();
  }

  #startDhcp(): DhcpClient {
    const state = new BehaviorSubject<DhcpState>('selecting');
    this.dhcpState$ = state.pipe(distinctUntilChanged());
    const client = createDhcpClient(
      this.#context.output,
      this.#clock,
      (lease) => this.#configure(lease),
      (value) => state.next(value),
    );
    this.#input.ports.set(CLIENT_PORT, client);
    this.#subscriptions.add(() => {
      client.stop();
      state.complete();
    });
    client.start();
    return client;
  }

  #freePort(): number {
    const start = Math.floor(environment().random() * EPHEMERAL_PORTS.count);
    for (let step = 0; step < EPHEMERAL_PORTS.count; step++) {
      const port = EPHEMERAL_PORTS.first + ((start + step) % EPHEMERAL_PORTS.count);
      if (!this.#input.ports.has(port)) return port;
    }
    throw new GvnicError('busy', 'Every port from 49152 up is in use. Close some sockets.');
  }
}
