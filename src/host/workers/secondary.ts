// A host in a worker. An ordinary datagram, in or out, involves no other thread.
import { distinctUntilChanged, ReplaySubject, type Observable } from 'rxjs';
import type { WorkerLink } from '../../nic/worker-link.js';
import type { Channel } from '../../platform/channel.js';
import { SourceMulticast } from '../../streams/backpressure/multicast.js';
import { Source } from '../../streams/backpressure/source.js';
import { fromPlainError, GvnicError } from '../../util/errors.js';
import { Wakeup } from '../../util/wakeup.js';
import { isLoopback, type Ip } from '../address.js';
import type { HostConfig } from '../config.js';
import type { HostStats } from '../counters.js';
import { CLIENT_PORT } from '../dhcp/message.js';
import type { DhcpState } from '../dhcp/state.js';
import { isDrop } from '../input.js';
import { Network } from '../network.js';
import { networkOptionsOf, type Addressing, type HostOptions } from '../options.js';
import type { HostCore, KernelPort, ReceivedFrame, Stack } from '../stack.js';
import type {
  Finding,
  PrimaryCalls,
  PrimaryStatus,
  RelayedDatagram,
  SecondaryCalls,
} from './calls.js';
import { Outbox } from './outbox.js';

export class SecondaryStack implements Stack {
  readonly started: Promise<void>;
  readonly #dhcpState = new ReplaySubject<DhcpState>(1);
  readonly dhcpState$: Observable<DhcpState> = this.#dhcpState.pipe(distinctUntilChanged());

  readonly #core: HostCore;
  readonly #hasTap: boolean;
  readonly #primary: Channel<PrimaryCalls>;
  readonly #frames = new Outbox<ReceivedFrame>((frames) => this.#primary.ask('receive', frames));
  readonly #local = new Outbox<RelayedDatagram>((all) => this.#primary.ask('sendLocally', all));
  readonly #findings = new Outbox<Finding>((findings) => this.#primary.ask('learn', findings));
  /** A full consumer holds this source as it holds an RX queue, and relayed datagrams then wait. */
  readonly #released = new Wakeup();
  readonly #source = new Source({ onChange: this.#released.wake });
  readonly #datagrams = new SourceMulticast<RelayedDatagram>(this.#source);
  readonly #askedFor = new Set<Ip>();
  readonly #relayed = { toMain: 0, fromMain: 0 };
  readonly #answered = new Wakeup();
  #status: PrimaryStatus | undefined;
  #delivered: Promise<void> = Promise.resolve();

  constructor(core: HostCore, link: WorkerLink, options: HostOptions, { usesDhcp }: Addressing) {
    const { input, output } = (this.#core = core);
    this.started = this.#answered.wait();
    this.#hasTap = options.tap !== undefined;
    // The primary answers for closed ports, so that all threads share one rate limit.
    const wantsAll = options.portUnreachable !== false;
    input.primary = { wants: (port) => wantsAll || this.#status?.openPorts[port] !== 0 };
    if (usesDhcp)
      input.ports.set(CLIENT_PORT, { listening: false, anyAddress: true, deliver() {} });
    else this.#dhcpState.complete();
    if (this.#hasTap) output.kernel = { refresh() {}, macOf: () => undefined };
    output.askPrimary = (ip) => void this.#askFor(ip);
    output.neighbours.onLearn = (ip, mac) => this.#findings.add({ ip, mac });
    this.#datagrams.values$.subscribe((datagram) => this.#deliver(datagram));

    this.#primary = link.connectHost(
      networkOptionsOf(options),
      this.started,
    ) as Channel<PrimaryCalls>;
    this.#primary.serve<SecondaryCalls>({
      update: (status) => this.#update(status),
      deliver: (all) => (this.#delivered = this.#delivered.then(() => this.#emit(all))),
      learn: (findings) => findings.forEach((finding) => this.#learn(finding)),
      end: (error) => core.end(error && fromPlainError(error)),
    });
  }

  config(): HostConfig | undefined {
    return this.#status?.config;
  }

  receive({ data, l4, checksum, mss }: ReceivedFrame): void {
    const { input, counters } = this.#core;
    const outcome = input.receive(data);
    if (outcome === 'delivered') return;
    // Until the primary has answered, this host does not know which frames are its own.
    if (outcome === 'forPrimary' || this.#hasTap || this.#status === undefined) {
      // The frame is copied now, because a later subscriber may rewrite it.
      if (this.#frames.add({ data: data.slice(), l4, checksum, mss })) this.#relayed.toMain++;
      else counters.dropped.overflow++;
    } else if (isDrop(outcome)) counters.dropped[outcome]++;
  }

  onLink(): void {}

  bind(port: number, isEphemeral: boolean): KernelPort {
    const { output, counters } = this.#core;
    const refusal = this.#primary.askBlocking('bind', port, isEphemeral);
    if (refusal) throw fromPlainError(refusal);
    return {
      isLocal: (to) => this.#hasTap && (output.network?.owns(to) || isLoopback(to)),
      send: (data, from, to, toPort) => {
        if (this.#local.add({ data: new Uint8Array(data), from, fromPort: port, to, toPort }))
          return undefined;
        counters.dropped.overflow++;
        return new GvnicError(
          'overflow',
          'The main thread has no room for a datagram to this machine. Send it again later.',
        );
      },
      close: () => {
        this.#local.flush();
        this.#primary.tell('unbind', port);
      },
    };
  }

  stats(): Pick<HostStats, 'relayed'> {
    return { relayed: { ...this.#relayed } };
  }

  close(): void {
    this.#frames.flush();
    this.#primary.tell('close');
    this.#primary.close();
    this.#dhcpState.complete();
    this.#answered.wake();
  }

  #update(status: PrimaryStatus): void {
    this.#status = status;
    if (status.dhcpState) this.#dhcpState.next(status.dhcpState);
    this.#core.configure(status.network && new Network(status.network));
    this.#answered.wake();
  }

  async #askFor(ip: Ip): Promise<void> {
    if (this.#askedFor.has(ip)) return;
    this.#askedFor.add(ip);
    const outcome = await this.#primary.ask('findNeighbour', ip);
    this.#askedFor.delete(ip);
    if (typeof outcome === 'number') return this.#learn({ ip, mac: outcome });
    if (outcome === undefined) return;
    this.#core.output.neighbours.fail(ip, fromPlainError(outcome));
  }

  #learn(finding: Finding): void {
    const { neighbours, pathMtus } = this.#core.output;
    if ('mac' in finding) neighbours.adopt(finding.ip, finding.mac);
    else pathMtus.lower(finding.ip, finding.mtu);
  }

  async #emit(datagrams: RelayedDatagram[]): Promise<void> {
    for (const datagram of datagrams) {
      while (this.#source.held) await this.#released.wait();
      this.#datagrams.next(datagram, this.#source);
    }
  }

  #deliver({ data, from, fromPort, to, toPort, returnPath }: RelayedDatagram): void {
    const { input, output, counters } = this.#core;
    const listener = input.ports.get(toPort);
    this.#relayed.fromMain++;
    if (returnPath !== undefined) output.neighbours.noteReturnPath(from, returnPath);
    if (listener?.listening) listener.deliver(data, from, fromPort, to);
    else counters.dropped.noListener++;
  }
}
