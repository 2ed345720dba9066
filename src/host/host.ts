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
import { Counters, type HostStats } from './counters.js';
import { createDhcpClient, type DhcpClient } from './dhcp/client.js';
import { CLIENT_PORT } from './dhcp/message.js';
import type { DhcpState } from './dhcp/state.js';
import { IpInput } from './input.js';
import { checkOptions, type HostOptions } from './options.js';
import { IpOutput } from './output.js';
import { Socket, type SocketHome, type UdpSocket } from './socket.js';

const DHCP_TIMEOUT_MS = 30_000;
const EPHEMERAL = { first: 49_152, count: 16_384 } as const;

/** An IPv4 host on a NIC. It lives through the NIC's resets, and ends when the NIC does. */
export interface Host extends Disposable {
  /** Undefined while a lost lease has not been replaced. */
  readonly config: HostConfig | undefined;
  /** The configuration now, and each change. */
  readonly config$: Observable<HostConfig | undefined>;
  /** The DHCP client's state now, and each change. Empty with a static address. */
  readonly dhcpState$: Observable<DhcpState>;
  /** Opens a socket on `port`, or on a free one from 49152 up. */
  udp(port?: number): UdpSocket;
  stats(): HostStats;
  /** Closes the sockets and stops every timer. The NIC stays open. */
  close(): void;
}

/** Puts a host on `nic`, and resolves when it has an address. */
export async function openHost(nic: Nic, options: HostOptions = {}): Promise<Host> {
  const { assignment, gateway } = checkOptions(options);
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
  throw signal?.aborted
    ? new GvnicError('aborted', 'Opening the host was aborted.', { cause: signal.reason })
    : new GvnicError(
        'closed',
        'The NIC closed before the host had an address. Open it again to go on.',
      );
}

class IpHost implements Host {
  readonly config$: Observable<HostConfig | undefined>;
  dhcpState$: Observable<DhcpState> = EMPTY;
  readonly #clock: Clock;
  readonly #gateway: number | undefined;
  readonly #home: SocketHome;
  readonly #input: IpInput;
  readonly #changes = new BehaviorSubject<void>(undefined);
  readonly #running = new Subscription();

  constructor(nic: Nic, clock: Clock, gateway: number | undefined) {
    const counters = new Counters();
    const output = new IpOutput(nic, clock, counters.dropped);
    const input = new IpInput(output, counters);
    this.#clock = clock;
    this.#gateway = gateway;
    this.#input = input;
    this.#home = {
      nic,
      nicIdentity: identityOf(nic),
      output,
      counters,
      release: (port) => void input.ports.delete(port),
    };
    this.config$ = this.#changes.pipe(
      map(() => this.config),
      distinctUntilChanged((a, b) => JSON.stringify(a) === JSON.stringify(b)),
    );
  }

  get config(): HostConfig | undefined {
    const { output, nic } = this.#home;
    return output.network?.describe(nic.info.mtu);
  }

  start(assignment: Assignment | undefined, signal: AbortSignal | undefined): void {
    const { nic, output } = this.#home;
    const running = this.#running;
    // The page shows a subscriber by its function's name.
    const host = ({ data }: Packet): void => this.#input.receive(data);
    running.add(
      nic.packets$.subscribe({
        next: host,
        error: (error: Error) => this.end(error),
        complete: () => this.close(),
      }),
    );
    if (running.closed) return;
    // The NIC's MTU may have changed.
    running.add(nic.state$.subscribe(() => this.#changes.next()));
    if (signal) running.add(fromEvent(signal, 'abort').subscribe(() => this.close()));
    // The first value comes at once, and starts the host whether the link is up or not.
    let dhcp: DhcpClient | undefined;
    running.add(
      nic.link$.pipe(distinctUntilChanged()).subscribe((up) => {
        output.setLink(up);
        if (assignment) this.#use(assignment);
        else if (dhcp === undefined) dhcp = this.#startDhcp();
        else if (up) dhcp.linkUp();
      }),
    );
  }

  udp(port: number = this.#freePort()): UdpSocket {
    if (this.#running.closed) {
      throw new GvnicError('closed', 'The host is closed. Open it again to go on.');
    }
    if (this.#input.ports.has(checkInteger('port', port, 1, 0xffff))) {
      throw new GvnicError(
        'busy',
        `UDP port ${port} is in use on this host. Close its socket, or pick another port.`,
      );
    }
    const socket = new Socket(this.#home, port);
    this.#input.ports.set(port, socket);
    return socket;
  }

  stats(): HostStats {
    const { counters, output } = this.#home;
    const { datagramsReceived, pingsAnswered, addressConflicts } = counters;
    const neighbours = output.neighbours.size;
    const dropped = Object.assign({}, counters.dropped);
    return { datagramsReceived, pingsAnswered, addressConflicts, neighbours, dropped };
  }

  close(): void {
    this.end();
  }

  end(error?: Error): void {
    if (this.#running.closed) return;
    this.#running.unsubscribe();
    for (const listener of this.#input.ports.values()) {
      if (listener instanceof Socket) listener.end(error);
    }
    this.#home.output.neighbours.clear(new GvnicError('closed', 'The host is closed.'));
    if (error) this.#changes.error(error);
    else this.#changes.complete();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  #use(assignment: Assignment | undefined): void {
    this.#home.output.configure(assignment && new Network(withGateway(assignment, this.#gateway)));
    this.#changes.next();
  }

  #startDhcp(): DhcpClient {
    const state = new BehaviorSubject<DhcpState>('selecting');
    this.dhcpState$ = state.pipe(distinctUntilChanged());
    const client = createDhcpClient(
      this.#home.output,
      this.#clock,
      (lease) => this.#use(lease),
      (value) => state.next(value),
    );
    this.#input.ports.set(CLIENT_PORT, client);
    this.#running.add(() => {
      client.stop();
      state.complete();
    });
    client.start();
    return client;
  }

  #freePort(): number {
    const start = Math.floor(environment().random() * EPHEMERAL.count);
    for (let step = 0; step < EPHEMERAL.count; step++) {
      const port = EPHEMERAL.first + ((start + step) % EPHEMERAL.count);
      if (!this.#input.ports.has(port)) return port;
    }
    throw new GvnicError('busy', 'Every port from 49152 up is in use. Close some sockets.');
  }
}
