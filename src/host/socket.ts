import { ReplaySubject, takeUntil, type Observable } from 'rxjs';
import type { SendSummary } from '../streams/tx/send-all.js';
import type { SendResult } from '../streams/tx/send.js';
import { iterate } from '../streams/iterate.js';
import { isBytes } from '../util/bytes.js';
import { checkChoice, checkInteger, checkKeys, invalidOption } from '../util/checks.js';
import { GvnicError } from '../util/errors.js';
import { overflowKeys, type OverflowOptions } from '../streams/backpressure/policy.js';
import { Relay } from '../streams/backpressure/relay.js';
import type { SourceGroup } from '../streams/backpressure/source.js';
import { toObservable } from '../streams/from-iterable.js';
import { withInterop } from '../streams/interop.js';
import { BROADCAST_IP, ipText, parseIp, type Ip } from './address.js';
import type { HostCounters } from './counters.js';
import { datagramFrame } from './frames.js';
import type { HostNic } from './host-nic.js';
import type { UdpListener } from './input.js';
import type { IpOutput } from './output.js';
import { routed, type Dispatch } from './routed.js';
import type { KernelPort } from './stack.js';

/** A UDP datagram. `address` and `port` are the peer's, so sending a received one echoes it. */
export interface Datagram {
  /** The UDP payload. */
  readonly data: Uint8Array;
  /** The peer's IPv4 or IPv6 address. */
  readonly address: string;
  /** The peer's UDP port. */
  readonly port: number;
  /**
   * The host's own address that the datagram arrived at, or is to be sent from. Reply with
   * `{ ...query, data }`, and the reply leaves from the address that was asked. Default: the host
   * chooses by the route.
   *
   * Received datagrams have this field only if the host was opened with `addresses`, `tap` or an
   * IPv6 `address`.
   */
  readonly localAddress?: string | undefined;
}

/** The options of `host.udp`. */
export interface UdpOptions {
  /**
   * If true, a datagram that exceeds the path MTU is sent in IP fragments. If false, sending it
   * fails with `invalid-frame`. Default: false.
   */
  readonly fragment?: boolean | undefined;
}

/** The input of a socket's `sendAll`. A value may be a datagram array, as from `bufferTime`. */
export type DatagramSource =
  | Observable<Datagram | readonly Datagram[]>
  | Iterable<Datagram | readonly Datagram[]>
  | AsyncIterable<Datagram | readonly Datagram[]>;

/** The options of a socket's `sendAll`. */
export interface SendDatagramsOptions extends OverflowOptions {
  /**
   * What happens to a datagram that is too long, is unreachable, or finds the queue for ARP full.
   * With `error`, `sendAll` rejects. With `drop`, it counts the datagram as dropped, calls
   * `onDrop`, and goes on, which is what a server needs. Default: `error`.
   */
  readonly undeliverable?: 'error' | 'drop' | undefined;
  /**
   * Aborting this signal stops `sendAll` from taking more datagrams. Those that the NIC already has
   * are still sent, and those that wait for ARP are cancelled. Default: none.
   */
  readonly signal?: AbortSignal | undefined;
}

/** A socket on one UDP port. With `for await`, a slow loop body applies backpressure to RX. */
export interface UdpSocket extends AsyncIterable<Datagram>, Disposable {
  /** The local port that the socket is bound to. */
  readonly port: number;
  /**
   * The received datagrams, with the same backpressure as `nic.packets$`. While nothing is
   * subscribed, datagrams are counted and dropped. The stream completes when the socket closes.
   */
  readonly datagrams$: Observable<Datagram>;
  /**
   * Sends a copy of the datagram, and resolves with the outcome once it is known.
   *
   * Rejects with `invalid-frame` if `data` is not a Uint8Array or is too long, `invalid-option` for
   * a bad address or port, `unreachable` if there is no route or the next hop does not answer,
   * `overflow` if too many datagrams wait for ARP, and `closed` if the socket is closed.
   */
  send(datagram: Datagram): Promise<SendResult>;
  /**
   * Sends every datagram of `source`, and pauses the source while the TX queue is full. Resolves
   * with the count of each outcome once the source has ended or the socket has closed, and every
   * datagram has settled. Rejects with the codes of `send`, unless `undeliverable` is `drop` and
   * covers the case.
   */
  sendAll(source: DatagramSource, options?: SendDatagramsOptions): Promise<SendSummary>;
  /** Closes the socket. This completes `datagrams$`, ends each `sendAll`, and frees the port. */
  close(): void;
}

/** The parts of the host that a socket uses. */
export interface SocketContext {
  readonly nic: HostNic;
  /** The object that identifies this NIC's RX queues to the backpressure code. */
  readonly nicIdentity: SourceGroup;
  readonly output: IpOutput;
  readonly counters: HostCounters;
  /** Whether received datagrams have a `localAddress`. */
  readonly namesLocalAddress: boolean;
  release(port: number): void;
}

/** Remembers the last address that it converted, since converting is a socket's main cost. */
class AddressCache {
  #ip: Ip = BROADCAST_IP;
  #text = ipText(BROADCAST_IP);

  textOf(ip: Ip): string {
    if (ip === this.#ip) return this.#text;
    this.#ip = ip;
    return (this.#text = ipText(ip));
  }

  ipOf(name: string, text: string): Ip {
    if (text === this.#text) return this.#ip;
    this.#ip = checkedIp(name, text);
    this.#text = text;
    return this.#ip;
  }
}

export class Socket implements UdpSocket, UdpListener {
  readonly port: number;
  readonly datagrams$: Observable<Datagram>;
  kernelPort: KernelPort | undefined;
  isEphemeral = false;
  readonly #mayFragment: boolean;
  readonly #context: SocketContext;
  readonly #received: Relay<Datagram>;
  readonly #ended = new ReplaySubject<void>(1);
  #closed = false;
  // Sending has caches of its own, because an application may spell an IPv6 address another way.
  readonly #sender = new AddressCache();
  readonly #receivedAt = new AddressCache();
  readonly #destination = new AddressCache();
  readonly #sentFrom = new AddressCache();

  constructor(context: SocketContext, port: number, mayFragment: boolean) {
    this.#context = context;
    this.#mayFragment = mayFragment;
    this.port = port;
    this.#received = new Relay(context.nicIdentity, {
      countLoss(reason, _bytes, count) {
        context.counters.datagramsReceived -= count;
        context.counters.dropped[reason === 'overflow' ? 'overflow' : 'noListener'] += count;
      },
    });
    this.datagrams$ = this.#received.values$;
    withInterop(this, () => this.datagrams$);
  }

  get listening(): boolean {
    return this.#received.subscriberCount > 0;
  }

  get isHeld(): boolean {
    return this.#received.isHeld;
  }

  deliver(data: Uint8Array, from: Ip, port: number, to: Ip): void {
    const address = this.#sender.textOf(from);
    const { counters, namesLocalAddress } = this.#context;
    counters.datagramsReceived++;
    if (!namesLocalAddress) this.#received.next({ data, address, port });
    else this.#received.next({ data, address, port, localAddress: this.#receivedAt.textOf(to) });
  }

  send(datagram: Datagram): Promise<SendResult> {
    return new Promise((resolve, reject) => {
      this.#checkOpen();
      const cancel = (): void => resolve({ status: 'cancelled', reason: 'closed' });
      this.#route(datagram, {
        ready: (frame) => {
          if (this.#closed) return cancel();
          this.#context.counters.datagramsSent++;
          resolve(this.#context.nic.send(frame));
        },
        failed: (error) => (this.#closed ? cancel() : reject(error)),
        sentLocally: () => resolve({ status: 'sent' }),
      });
    });
  }

  async sendAll(source: DatagramSource, options: SendDatagramsOptions = {}): Promise<SendSummary> {
    this.#checkOpen();
    checkKeys('sendAll', options, [...overflowKeys, 'undeliverable', 'signal']);
    const { undeliverable = 'error', ...nicOptions } = options;
    checkChoice('undeliverable', undeliverable, ['error', 'drop']);
    const mayOverflow = (options.overflow ?? 'error') !== 'error';
    let [taken, dropped, sentLocally] = [0, 0, 0];
    const frames$ = routed(datagramsOf(source), {
      route: (datagram, dispatch) => {
        taken++;
        this.#route(datagram, dispatch);
      },
      tolerate({ code }) {
        if (code === 'busy') return false;
        if (undeliverable === 'error' && !(code === 'overflow' && mayOverflow)) return false;
        dropped++;
        options.onDrop?.();
        return true;
      },
      onRouted: () => this.#context.counters.datagramsSent++,
      onSentLocally: () => sentLocally++,
      nic: this.#context.nicIdentity,
    });
    const summary = await this.#context.nic.sendAll(
      frames$.pipe(takeUntil(this.#ended)),
      nicOptions,
    );
    const { unconfirmed } = summary;
    const sent = summary.sent + sentLocally;
    dropped += summary.dropped;
    // `cancelled` includes datagrams that were still waiting for ARP, and never reached the NIC.
    return { sent, unconfirmed, cancelled: taken - sent - unconfirmed - dropped, dropped };
  }

  close(): void {
    this.end();
  }

  end(error?: Error): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#context.release(this.port);
    this.kernelPort?.close();
    if (error) this.#ended.error(error);
    else this.#ended.next();
    this.#received.end(error);
  }

  [Symbol.asyncIterator](): AsyncIterator<Datagram> {
    return iterate(this.datagrams$);
  }

  [Symbol.dispose](): void {
    this.close();
  }

  #checkOpen(): void {
    if (!this.#closed) return;
    throw new GvnicError(
      'closed',
      `The socket on port ${this.port} is closed. Open another with host.udp().`,
    );
  }

  #route(datagram: Datagram, dispatch: Dispatch): void {
    if (!isBytes(datagram?.data)) {
      throw new GvnicError(
        'invalid-frame',
        'A datagram is { data, address, port }, with a Uint8Array as its data. Encode text with TextEncoder.',
      );
    }
    const { data, address, port, localAddress } = datagram;
    const { output, counters } = this.#context;
    const to = this.#destination.ipOf('address', address);
    // Allow port 0 too: a peer can send from it, and echoing that datagram must not throw.
    checkInteger('port', port, 0, 0xffff);
    const preferred =
      localAddress === undefined ? undefined : this.#sentFrom.ipOf('localAddress', localAddress);
    const from = output.sourceFor(to, preferred);
    if (!this.kernelPort?.isLocal(to)) {
      const frame = datagramFrame({ mac: output.mac, ip: from }, this.port, to, port, data);
      return output.route(frame, to, dispatch, this.#mayFragment);
    }
    const refusal = this.kernelPort.send(data, from, to, port);
    if (refusal) return dispatch.failed(refusal);
    counters.datagramsSent++;
    dispatch.sentLocally();
  }
}

export function checkedIp(name: string, address: string): Ip {
  const ip = parseIp(address);
  if (ip !== undefined) return ip;
  throw invalidOption(name, address, "an IP address, such as '10.0.0.1' or 'fd00::1'");
}

function datagramsOf(source: DatagramSource): Observable<Datagram | readonly Datagram[]> {
  const datagrams$ = toObservable(source);
  if (datagrams$) return datagrams$;
  throw new GvnicError(
    'invalid-option',
    'sendAll takes an Observable, an iterable or an async iterable of datagrams. For one datagram, use send.',
  );
}
