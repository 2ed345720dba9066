// The hosts of one NIC act as one, as DPDK's primary and secondary processes do. The primary is a
// whole host on the main thread, with the lease, the TAP and the neighbours, so those outlive any
// worker. A secondary, in each worker, serves its sockets and pings, and relays the rest.
import type { PlainError } from '../../util/errors.js';
import type { Ip } from '../address.js';
import type { HostConfig } from '../config.js';
import type { DhcpState } from '../dhcp/state.js';
import type { NetworkSpec } from '../network.js';
import type { ReceivedFrame } from '../stack.js';

/** The primary's state. It is sent whole at each change. */
export interface PrimaryStatus {
  readonly network: NetworkSpec | undefined;
  readonly config: HostConfig | undefined;
  readonly dhcpState: DhcpState | undefined;
  /** Shared memory, with a 1 for each port that is open on any thread. */
  readonly openPorts: Uint8Array;
}

export interface RelayedDatagram {
  readonly data: Uint8Array;
  readonly from: Ip;
  readonly fromPort: number;
  readonly to: Ip;
  readonly toPort: number;
  /** The MAC address that the datagram came from, if a reply might have no other route. */
  readonly returnPath?: number | undefined;
}

/** What one host has learnt about an address: its MAC address, or the MTU of the path to it. */
export type Finding =
  | { readonly ip: Ip; readonly mac: number }
  | { readonly ip: Ip; readonly mtu: number };

export interface PrimaryCalls {
  /** Returns an error if the port is taken, in the kernel or by a client socket. */
  bind(port: number, isEphemeral: boolean): PlainError | undefined;
  unbind(port: number): void;
  receive(frames: ReceivedFrame[]): void;
  /** Sends datagrams to programs on this machine, through the kernel. */
  sendLocally(datagrams: RelayedDatagram[]): void;
  findNeighbour(ip: Ip): Promise<number | PlainError>;
  learn(findings: Finding[]): void;
  close(): void;
}

export interface SecondaryCalls {
  update(status: PrimaryStatus): void;
  /** Resolves when the sockets have had the datagrams. */
  deliver(datagrams: RelayedDatagram[]): Promise<void>;
  learn(findings: Finding[]): void;
  end(error: PlainError | undefined): void;
}
