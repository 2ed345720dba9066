// The main thread's half of the hosts in a NIC's workers.
import { fromEvent, Subscription } from 'rxjs';
import type { Nic } from '../../nic/nic.js';
import type { Channel } from '../../platform/channel.js';
import { environment } from '../../util/environment.js';
import { GvnicError, toError, toPlainError, type PlainError } from '../../util/errors.js';
import type { Ip } from '../address.js';
import type { DhcpState } from '../dhcp/state.js';
import { findHost, IpHost, loadStack } from '../ip-host.js';
import type { HostOptions } from '../options.js';
import type { ReceivedFrame } from '../stack.js';
import type { Finding, PrimaryCalls, RelayedDatagram, SecondaryCalls } from './calls.js';
import { Outbox } from './outbox.js';
import { WorkerPorts, type PortUser } from './ports.js';

interface Secondary extends PortUser {
  readonly channel: Channel<SecondaryCalls>;
  readonly findings: Outbox<Finding>;
}

export interface SecondaryRequest {
  readonly options: HostOptions;
  /** The queue pairs of the secondary's worker. */
  readonly pairs: readonly number[];
  /** Resolves when that worker has ended, or is given up as stuck. */
  readonly gone: Promise<unknown>;
  /** This is aborted when all the workers have ended. */
  readonly signal: AbortSignal;
}

const primaries = new WeakMap<Nic['packets$'], Primary>();

/** Serves the secondary at the other end of `channel`, with the host that its options describe. */
export async function servePrimary(
  nic: Nic,
  channel: Channel<SecondaryCalls>,
  { options, pairs, gone, signal }: SecondaryRequest,
): Promise<void> {
  try {
    const createStack = await loadStack(options);
    if (signal.aborted || nic.state === 'closing' || nic.state === 'failed') return channel.close();
    let primary = primaries.get(nic.packets$);
    let host = findHost(nic, options, (each) => primary === undefined || each === primary.host);
    if (primary && !host) {
      const message = `The hosts in a NIC's workers act as one, so each needs the same options as the first: ${primary.host.key}. For several addresses, use the option addresses.`;
      throw new GvnicError('invalid-option', message);
    }
    if (host === undefined) {
      host = new IpHost(nic, { ...options, clock: environment().clock }, createStack);
      host.isForWorkers = true;
    }
    primary ??= new Primary(nic, host, signal);
    primary.add(channel, pairs, gone);
  } catch (error) {
    channel.tell('end', toPlainError(toError(error), 'io'));
    channel.close();
  }
}

class Primary {
  readonly host: IpHost;
  readonly #secondaries = new Set<Secondary>();
  readonly #ports: WorkerPorts;
  readonly #subscriptions = new Subscription();
  #dhcpState: DhcpState | undefined;

  constructor(nic: Nic, host: IpHost, signal: AbortSignal) {
    const { neighbours, pathMtus } = host.core.output;
    const subscriptions = this.#subscriptions;
    this.host = host;
    this.#ports = new WorkerPorts(nic, host);
    primaries.set(nic.packets$, this);
    // A secondary asks for a neighbour when it needs one, so it must be told only of a change.
    neighbours.onLearn = (ip, mac, isNew) => {
      if (!isNew) this.#tellAll({ ip, mac });
    };
    pathMtus.onReport = (ip, mtu) => this.#tellAll({ ip, mtu });
    subscriptions.add(() => {
      primaries.delete(nic.packets$);
      neighbours.onLearn = pathMtus.onReport = undefined;
      this.#ports.close();
    });
    subscriptions.add(fromEvent(signal, 'abort').subscribe(() => this.#stop()));
    subscriptions.add(
      host.dhcpState$.subscribe((state) => {
        this.#dhcpState = state;
        this.#updateAll();
      }),
    );
    const end = (error?: Error): void => {
      subscriptions.unsubscribe();
      // A worker hears of the NIC's own end by itself, after its last packets.
      if (['closing', 'closed', 'failed'].includes(nic.state)) return;
      for (const { channel } of this.#secondaries)
        channel.tell('end', error && toPlainError(error, 'io'));
    };
    subscriptions.add(
      host.changes$.subscribe({ next: () => this.#updateAll(), error: end, complete: end }),
    );
  }

  add(channel: Channel<SecondaryCalls>, pairs: readonly number[], gone: Promise<unknown>): void {
    const { host } = this;
    const { neighbours } = host.core.output;
    const secondary: Secondary = {
      channel,
      pairs,
      datagrams: new Outbox<RelayedDatagram>((datagrams) => channel.ask('deliver', datagrams)),
      findings: new Outbox<Finding>((findings) => channel.ask('learn', findings)),
    };
    const remove = (): void => {
      this.#secondaries.delete(secondary);
      this.#ports.unbindAll(secondary);
      channel.close();
    };
    this.#secondaries.add(secondary);
    // If a worker dies, the lease and the TAP stay, for the others and for its successor.
    void gone.then(remove);
    channel.serve<PrimaryCalls>({
      bind: (port, isEphemeral) => this.#ports.bind(secondary, port, isEphemeral),
      unbind: (port) => this.#ports.unbind(secondary, port),
      receive: (frames) => this.#receive(frames),
      sendLocally: (datagrams) => datagrams.forEach((each) => this.#ports.sendLocally(each)),
      findNeighbour: (ip) => this.#findNeighbour(ip),
      learn(findings) {
        for (const finding of findings)
          if ('mac' in finding && !neighbours.isResolved(finding.ip))
            neighbours.adopt(finding.ip, finding.mac);
      },
      close: () => {
        remove();
        if (this.#secondaries.size === 0) this.#stop();
      },
    });
    this.#update(secondary);
  }

  #receive(frames: ReceivedFrame[]): void {
    const { host } = this;
    // ARP and DHCP come the same way, so these frames must not wait for a slow socket.
    host.core.input.canPause = false;
    for (const frame of frames) if (host.isOpen) host.stack.receive(frame);
    host.core.input.canPause = true;
  }

  #stop(): void {
    if (this.#subscriptions.closed) return;
    this.#subscriptions.unsubscribe();
    if (this.host.isForWorkers) this.host.close();
  }

  #findNeighbour(ip: Ip): Promise<number | PlainError> {
    const { neighbours } = this.host.core.output;
    return new Promise((resolve) => {
      if (!this.host.isOpen) return;
      const known = neighbours.lookUp(ip);
      if (known !== undefined) return resolve(known);
      neighbours.resolve(ip, (outcome) =>
        resolve(typeof outcome === 'number' ? outcome : toPlainError(outcome, 'unreachable')),
      );
    });
  }

  #tellAll(finding: Finding): void {
    for (const { findings } of this.#secondaries) findings.add(finding);
  }

  #updateAll(): void {
    for (const secondary of this.#secondaries) this.#update(secondary);
  }

  #update({ channel }: Secondary): void {
    const { config, core } = this.host;
    const network = core.output.network?.spec;
    channel.tell('update', {
      network,
      config,
      dhcpState: this.#dhcpState,
      openPorts: this.#ports.open,
    });
  }
}
