import { ReplaySubject, takeUntil, type Observable } from 'rxjs';
import type { SendSummary } from '../streams/tx/send-all.js';
import type { SendResult } from '../streams/tx/send.js';
import type { Nic } from '../nic/nic.js';
import { iterate } from '../streams/iterate.js';
import { isBytes } from '../util/bytes.js';
import { checkChoice, checkInteger, checkKeys, invalidOption } from '../util/checks.js';
import { GvnicError } from '../util/errors.js';
import { overflowKeys, type OverflowOptions } from '../streams/backpressure/policy.js';
import { Relay } from '../streams/backpressure/relay.js';
import type { SourceGroup } from '../streams/backpressure/source.js';
import { toObservable } from '../streams/from-iterable.js';
import { withInterop } from '../streams/interop.js';
import { BROADCAST_IP, formatIp, parseIpNumber } from './address.js';
import type { HostCounters } from './counters.js';
import { datagramFrame } from './frames.js';
import type { UdpListener } from './input.js';
import type { RouteCallbacks, IpOutput } from './output.js';
import { routed } from './routed.js';

/** A UDP datagram. `address` and `port` are the peer's, so sending a received one echoes it. */
export interface Datagram {
  readonly data: Uint8Array;
  readonly address: string;
  readonly port: number;
}

/** The input of a socket's `sendAll`. A value may be a datagram array, as from `bufferTime`. */
export type DatagramSource =
  | Observable<Datagram | readonly Datagram[]>
  | Iterable<Datagram | readonly Datagram[]>
  | AsyncIterable<Datagram | readonly Datagram[]>;

/** The options of a socket's `sendAll`. */
export interface SendDatagramsOptions extends OverflowOptions {
  /** Whether a too long or unroutable datagram fails the stream or is dropped. Default: `error`. */
  readonly undeliverable?: 'error' | 'drop' | undefined;
  /** Aborting this signal stops reading the source. Datagrams already in the NIC still settle. */
  readonly signal?: AbortSignal | undefined;
}

/** A socket on one UDP port. With `for await`, a slow loop body applies backpressure to RX. */
export interface UdpSocket extends AsyncIterable<Datagram>, Disposable {
  readonly port: number;
  /** Received datagrams. Hot, with the same backpressure as `nic.packets$`. Completes on close. */
  readonly datagrams$: Observable<Datagram>;
  /** Sends a copy. Rejects if the datagram is invalid or too long, or the peer is unreachable. */
  send(datagram: Datagram): Promise<SendResult>;
  /**
   * Sends every datagram of `source`, and pauses the source when TX credit runs out. Resolves once
   * the source has ended or the socket has closed, and every datagram has settled.
   */
  sendAll(source: DatagramSource, options?: SendDatagramsOptions): Promise<SendSummary>;
  close(): void;
}

/** The parts of the host that a socket uses. */
export interface SocketContext {
  readonly nic: Nic;
  /** The object that identifies this NIC's RX queues to the backpressure code. */
  readonly nicIdentity: SourceGroup;
  readonly output: IpOutput;
  readonly counters: HostCounters;
  release(port: number): void;
}

export class Socket implements UdpSocket, UdpListener {
  readonly port: number;
  readonly datagrams$: Observable<Datagram>;
  readonly #context: SocketContext;
  readonly #received: Relay<Datagram>;
  readonly #ended = new ReplaySubject<void>(1);
  #closed = false;
  /** The last sender and destination are cached, as converting an address is the main cost here. */
  #lastSender = { ip: BROADCAST_IP, address: formatIp(BROADCAST_IP) };
  #lastDestination = this.#lastSender;

  constructor(context: SocketContext, port: number) {
    this.#context = context;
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

  deliver(data: Uint8Array, from: number, port: number): void {
    if (from !== this.#lastSender.ip) this.#lastSender = { ip: from, address: formatIp(from) };
    this.#context.counters.datagramsReceived++;
    this.#received.next({ data, address: this.#lastSender.address, port });
  }

  send(datagram: Datagram): Promise<SendResult> {
    return new Promise((resolve, reject) => {
      this.#checkOpen();
      const cancel = (): void => resolve({ status: 'cancelled', reason: 'closed' });
      this.#route(datagram, {
        ready: (frame) => (this.#closed ? cancel() : resolve(this.#context.nic.send(frame))),
        failed: (error) => (this.#closed ? cancel() : reject(error)),
      });
    });
  }

  async sendAll(source: DatagramSource, options: SendDatagramsOptions = {}): Promise<SendSummary> {
    this.#checkOpen();
    checkKeys('sendAll', options, [...overflowKeys, 'undeliverable', 'signal']);
    const { undeliverable = 'error', ...nicOptions } = options;
    checkChoice('undeliverable', undeliverable, ['error', 'drop']);
    const mayOverflow = (options.overflow ?? 'error') !== 'error';
    let [taken, dropped] = [0, 0];
    const frames$ = routed(datagramsOf(source), {
      route: (datagram, dispatch) => {
        taken++;
        this.#route(datagram, dispatch);
      },
      tolerate({ code }) {
        if (undeliverable === 'error' && !(code === 'overflow' && mayOverflow)) return false;
        dropped++;
        options.onDrop?.();
        return true;
      },
      nic: this.#context.nicIdentity,
    });
    const summary = await this.#context.nic.sendAll(
      frames$.pipe(takeUntil(this.#ended)),
      nicOptions,
    );
    const { sent, unconfirmed } = summary;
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

  #route(datagram: Datagram, dispatch: RouteCallbacks): void {
    if (!isBytes(datagram?.data)) {
      throw new GvnicError(
        'invalid-frame',
        'A datagram is { data, address, port }, with a Uint8Array as its data. Encode text with TextEncoder.',
      );
    }
    const { data, address, port } = datagram;
    if (address !== this.#lastDestination.address)
      this.#lastDestination = { ip: checkedIp(address), address };
    const { ip } = this.#lastDestination;
    const { output } = this.#context;
    // Allow port 0 too: a peer can send from it, and echoing that datagram must not throw.
    checkInteger('port', port, 0, 0xffff);
    output.route(datagramFrame(output, this.port, ip, port, data), ip, dispatch);
  }
}

function checkedIp(address: string): number {
  const ip = parseIpNumber(address);
  if (ip !== undefined) return ip;
  throw invalidOption('address', address, "an IPv4 address, such as '10.0.0.1'");
}

function datagramsOf(source: DatagramSource): Observable<Datagram | readonly Datagram[]> {
  const datagrams$ = toObservable(source);
  if (datagrams$) return datagrams$;
  throw new GvnicError(
    'invalid-option',
    'sendAll takes an Observable, an iterable or an async iterable of datagrams. For one datagram, use send.',
  );
}
