// What `IpHost` needs of the two kinds of host: own-stack.ts, which does everything itself, and
// shared-stack.ts, which leaves all but UDP to the kernel.
import type { Observable } from 'rxjs';
import type { Packet } from '../streams/rx/burst.js';
import type { Clock } from '../util/clock.js';
import type { GvnicError } from '../util/errors.js';
import type { Ip } from './address.js';
import type { HostConfig } from './config.js';
import type { HostCounters, KernelStats } from './counters.js';
import type { DhcpState } from './dhcp/state.js';
import type { IpInput, UdpListener } from './input.js';
import type { Network } from './network.js';
import type { IpOutput } from './output.js';

/** The parts of a host that both kinds share. */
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

/** A port that the kernel holds for one of the host's sockets. */
export interface KernelPort {
  /** Whether datagrams for `to` stay on this machine, and so must go through the kernel. */
  isLocal(to: Ip): boolean;
  /** Sends such a datagram. Returns an error if the kernel refuses it. */
  send(data: Uint8Array, from: Ip, to: Ip, toPort: number): GvnicError | undefined;
  close(): void;
}

export interface Stack {
  readonly dhcpState$: Observable<DhcpState>;
  config(): HostConfig | undefined;
  receive(packet: Packet): void;
  /** Called at the start, and at each change of the link. */
  onLink(up: boolean): void;
  /** Holds a port in the kernel too. Throws `busy` if another program has it. */
  bind?(port: number, listener: UdpListener): KernelPort;
  stats?(): KernelStats;
  close(): void;
}
