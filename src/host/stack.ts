// What `IpHost` needs of the three kinds of host. own-stack.ts does everything itself, shared-stack.ts
// leaves all but UDP to the kernel, and workers/secondary.ts leaves it to the main thread.
import type { Observable } from 'rxjs';
import type { Packet } from '../streams/rx/burst.js';
import type { Clock } from '../util/clock.js';
import type { GvnicError } from '../util/errors.js';
import type { Ip } from './address.js';
import type { HostConfig } from './config.js';
import type { HostCounters, HostStats } from './counters.js';
import type { DhcpState } from './dhcp/state.js';
import type { IpInput } from './input.js';
import type { Network } from './network.js';
import type { IpOutput } from './output.js';

/** The parts of a host that every kind has. */
export interface HostCore {
  readonly input: IpInput;
  readonly output: IpOutput;
  readonly counters: HostCounters;
  readonly clock: Clock;
  /** Sets the addresses and routes, and tells the application. */
  readonly configure: (network: Network | undefined) => void;
  /** Ends the host, with an error if it has failed. */
  readonly end: (error?: Error) => void;
}

/** A port that the kernel holds for one of the host's sockets. A worker reaches it through the main thread. */
export interface KernelPort {
  /** Whether datagrams for `to` stay on this machine, and so must go through the kernel. */
  isLocal(to: Ip): boolean;
  /** Sends such a datagram. Returns an error if the kernel refuses it. */
  send(data: Uint8Array, from: Ip, to: Ip, toPort: number): GvnicError | undefined;
  close(): void;
}

export type ReceivedFrame = Pick<Packet, 'data' | 'l4' | 'checksum' | 'mss'>;

export interface Stack {
  /** In a worker, this resolves once the main thread has answered, or the host has ended. */
  readonly started?: Promise<void>;
  readonly dhcpState$: Observable<DhcpState>;
  config(): HostConfig | undefined;
  receive(packet: ReceivedFrame): void;
  /** Called at the start, and at each change of the link. */
  onLink(up: boolean): void;
  /** Holds a port outside this thread too. Throws `busy` if it is taken there. */
  bind?(port: number, isEphemeral: boolean): KernelPort;
  stats?(): Pick<HostStats, 'kernel' | 'relayed'>;
  close(): void;
}
