// The UDP ports that are open in workers, as the primary sees them. A datagram that reaches the
// primary for such a port, in fragments or on another thread's queue, is passed on to its socket.
import type { Subscription } from 'rxjs';
import type { Nic } from '../../nic/nic.js';
import { rssQueue } from '../../packet/rss.js';
import { toError, toPlainError, type PlainError } from '../../util/errors.js';
import { ipText } from '../address.js';
import { portInUse, type IpHost } from '../ip-host.js';
import type { KernelPort } from '../stack.js';
import type { RelayedDatagram } from './calls.js';
import type { Outbox } from './outbox.js';

export interface PortUser {
  readonly pairs: readonly number[];
  readonly datagrams: Outbox<RelayedDatagram>;
}

export class WorkerPorts {
  /** Shared memory, with a 1 for each port that is open on any thread. */
  readonly open = new Uint8Array(new SharedArrayBuffer(0x10000));
  readonly #nic: Nic;
  readonly #host: IpHost;
  readonly #ports = new Map<
    number,
    { readonly users: Set<PortUser>; readonly kernelPort: KernelPort | undefined }
  >();
  readonly #subscription: Subscription;

  constructor(nic: Nic, host: IpHost) {
    [this.#nic, this.#host] = [nic, host];
    for (const port of host.core.input.ports.keys()) this.#publish(port);
    this.#subscription = host.portChanges$.subscribe((port) => this.#publish(port));
  }

  bind(user: PortUser, port: number, isEphemeral: boolean): PlainError | undefined {
    const { core, stack, isOpen } = this.#host;
    if (!isOpen) return { code: 'closed', message: 'The host is closed.' };
    const others = [core.input.ports.get(port), core.input.workerPorts.get(port)];
    try {
      if (others.some((other) => other && (isEphemeral || other.isEphemeral)))
        throw portInUse(port);
      if (!this.#ports.has(port)) this.#open(port, isEphemeral, stack.bind?.(port, isEphemeral));
    } catch (error) {
      return toPlainError(toError(error), 'io');
    }
    this.#ports.get(port)!.users.add(user);
    return undefined;
  }

  unbind(user: PortUser, port: number): void {
    const users = this.#ports.get(port)?.users;
    if (users?.delete(user) && users.size === 0) this.#close(port);
  }

  unbindAll(user: PortUser): void {
    for (const port of this.#ports.keys()) this.unbind(user, port);
  }

  /** The kernel port counts a datagram that it refuses. */
  sendLocally({ data, from, fromPort, to, toPort }: RelayedDatagram): void {
    this.#ports.get(fromPort)?.kernelPort?.send(data, from, to, toPort);
  }

  close(): void {
    this.#subscription.unsubscribe();
    for (const port of this.#ports.keys()) this.#close(port);
  }

  #open(toPort: number, isEphemeral: boolean, kernelPort: KernelPort | undefined): void {
    const { input, output, counters } = this.#host.core;
    const users = new Set<PortUser>();
    this.#ports.set(toPort, { users, kernelPort });
    input.workerPorts.set(toPort, {
      listening: true,
      isEphemeral,
      deliver: (bytes, from, fromPort, to) => {
        const returnPath = output.neighbours.returnPathTo(from);
        const datagram = { data: bytes.slice(), from, fromPort, to, toPort, returnPath };
        if (!this.#userFor(datagram, [...users]).datagrams.add(datagram))
          counters.dropped.overflow++;
      },
    });
    this.#publish(toPort);
  }

  /** Prefers the worker that RSS gives the flow to, so that one socket hears all of a flow. */
  #userFor({ from, fromPort, to, toPort }: RelayedDatagram, users: PortUser[]): PortUser {
    const { info } = this.#nic;
    if (users.length === 1 || info.rssKey.length === 0) return users[0]!;
    const flow = {
      from: { ip: ipText(from), port: fromPort },
      to: { ip: ipText(to), port: toPort },
    };
    const queue = rssQueue(flow, info);
    return users.find(({ pairs }) => pairs.includes(queue)) ?? users[0]!;
  }

  #close(port: number): void {
    this.#ports.get(port)!.kernelPort?.close();
    this.#ports.delete(port);
    this.#host.core.input.workerPorts.delete(port);
    this.#publish(port);
  }

  #publish(port: number): void {
    Atomics.store(this.open, port, Number(this.#host.core.input.listenerOn(port) !== undefined));
  }
}
