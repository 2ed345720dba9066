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
import { BROADCAST_IP, formatIp, parseIp } from './address.js';
import type { Counters } from './counters.js';
import { datagramFrame } from './frames.js';
import type { Listener } from './input.js';
import type { Dispatch, IpOutput } from './output.js';
import { routed } from './routed.js';

/** `address` and `port` are the other end's, so sending a received datagram echoes it. */
export interface Datagram {
  readonly data: Uint8Array;
  readonly address: string;
  readonly port: number;
}

/** What a socket's `sendAll` takes. A value may be a window of datagrams, as from `bufferTime`. */
export type DatagramSource =
  | Observable<Datagram | readonly Datagram[]>
  | Iterable<Datagram | readonly Datagram[]>
  | AsyncIterable<Datagram | readonly Datagram[]>;

/** For a socket's `sendAll`. */
export interface SendDatagramsOptions extends OverflowOptions {
  /** What a datagram that is too long or cannot be routed does to the stream. Default: `error`. */
  readonly undeliverable?: 'error' | 'drop' | undefined;
  /** Stops taking datagrams. Those that the NIC has already taken still settle. */
  readonly signal?: AbortSignal | undefined;
}

/** A UDP port. Iterating with `for await` holds RX back while the loop body is slow. */
export interface UdpSocket extends AsyncIterable<Datagram>, Disposable {
  readonly port: number;
  /** Hot, like `nic.packets$`, and held back by the same consumers. Completes on close. */
  readonly datagrams$: Observable<Datagram>;
  /** Sends a copy. Rejects if the datagram is invalid or too long, or its address is unreachable. */
  send(datagram: Datagram): Promise<SendResult>;
  /**
   * Sends every datagram of `source`, holding it back when TX credit runs out. Resolves when the
   * source ends or the socket closes, and every datagram has settled.
   */
  sendAll(source: DatagramSource, options?: SendDatagramsOptions): Promise<SendSummary>;
  close(): void;
}

/** What a socket needs of its host. */
export interface SocketHome {
  readonly nic: Nic;
  /** What backpressure knows the NIC by. */
  readonly nicIdentity: SourceGroup;
  readonly output: IpOutput;
  readonly counters: Counters;
  release(port: number): void;
}

export class Socket implements UdpSocket, Listener {
  readonly port: number;
  readonly datagrams$: Observable<Datagram>;
  readonly #home: SocketHome;
  readonly #received: Relay<Datagram>;
  readonly #ended = new ReplaySubject<void>(1);
  #closed = false;
  /** Traffic comes in runs from one peer, and converting its address costs more than the rest. */
  #peer = { ip: BROADCAST_IP, address: formatIp(BROADCAST_IP) };
  #target = this.#peer;

  constructor(home: SocketHome, port: number) {
    this.#home = home;
    this.port = port;
    this.#received = new Relay(home.nicIdentity, {
      countLoss(reason, _bytes, count) {
        home.counters.datagramsReceived -= count;
        home.counters.dropped[reason === 'overflow' ? 'overflow' : 'noListener'] += count;
      },
    });
    this.datagrams$ = this.#received.values$;
    withInterop(this, () => this.datagrams$);
  }

  get listening(): boolean {
    return this.#received.subscriberCount > 0;
  }

  deliver(data: Uint8Array, from: number, port: number): void {
    if (from !== this.#peer.ip) this.#peer = { ip: from, address: formatIp(from) };
    this.#home.counters.datagramsReceived++;
    this.#received.next({ data, address: this.#peer.address, port });
  }

  send(datagram: Datagram): Promise<SendResult> {
    return new Promise((resolve, reject) => {
      this.#checkOpen();
      const cancel = (): void => resolve({ status: 'cancelled', reason: 'closed' });
      this.#route(datagram, {
        ready: (frame) => (this.#closed ? cancel() : resolve(this.#home.nic.send(frame))),
        failed: (error) => (this.#closed ? cancel() : reject(error)),
      });
    });
  }

  async sendAll(source: DatagramSource, options: SendDatagramsOptions = {}): Promise<SendSummary> {
    this.#checkOpen();
    checkKeys('sendAll', options, [...overflowKeys, 'undeliverable', 'signal']);
    const { undeliverable = 'error', ...forNic } = options;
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
      nic: this.#home.nicIdentity,
    });
    const summary = await this.#home.nic.sendAll(frames$.pipe(takeUntil(this.#ended)), forNic);
    const { sent, unconfirmed } = summary;
    dropped += summary.dropped;
    // Those that were still waiting for ARP at the end never reached the NIC either.
    return { sent, unconfirmed, cancelled: taken - sent - unconfirmed - dropped, dropped };
  }

  close(): void {
    this.end();
  }

  end(error?: Error): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#home.release(this.port);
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
    const { data, address, port } = datagram;
    if (address !== this.#target.address) this.#target = { ip: checkedIp(address), address };
    const { ip } = this.#target;
    const { output } = this.#home;
    // Any port that a peer can write in a header, so that an echo cannot be made to throw.
    checkInteger('port', port, 0, 0xffff);
    output.route(datagramFrame(output, this.port, ip, port, data), ip, dispatch);
  }
}

function checkedIp(address: string): number {
  const ip = parseIp(address);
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
