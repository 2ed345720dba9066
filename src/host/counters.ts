import type { BridgeStats } from './tap-link.js';

export class HostDrops {
  /** Received frames that are truncated, or have invalid lengths or addresses. */
  malformed = 0;
  badChecksum = 0;
  /** Fragments that came twice, or whose packet was not complete in time or had no room. */
  fragment = 0;
  /** Fragments of a packet that was dropped because two of them overlapped or disagreed. */
  overlap = 0;
  /** Frames for another MAC or IP address, and broadcast frames sent to our unicast IP address. */
  notForUs = 0;
  /** VLAN-tagged frames, and other protocols than the host's, such as TCP. */
  unsupported = 0;
  /** Datagrams with no socket or no subscriber, or whose subscriber left while they were queued. */
  noListener = 0;
  /** Outgoing packets that are longer than the MTU allows. */
  tooLong = 0;
  /** Outgoing packets for which the host had no address, no route or no answer to ARP. */
  unreachable = 0;
  /** Packets that found a queue full: for ARP, for TX, or for a consumer with a drop policy. */
  overflow = 0;
}

export type DropReason = keyof HostDrops;

export class HostCounters {
  datagramsReceived = 0;
  datagramsSent = 0;
  errorsSent = 0;
  pingsAnswered = 0;
  addressConflicts = 0;
  readonly dropped = new HostDrops();
}

/** The host's counters since it was opened. */
export interface HostStats {
  /** Datagrams delivered to a socket's subscribers. */
  readonly datagramsReceived: number;
  /** Datagrams that sockets have handed to the NIC or to the kernel. */
  readonly datagramsSent: number;
  readonly pingsAnswered: number;
  /** ICMP errors that the host has sent, as for a closed port. */
  readonly errorsSent: number;
  /** ARP and neighbour discovery packets in which another machine claimed the host's address. */
  readonly addressConflicts: number;
  /** The number of neighbours whose MAC address the host knows now. */
  readonly neighbours: number;
  /** The memory that incomplete packets hold now. It is at most 4 MiB. */
  readonly reassemblyBytes: number;
  readonly dropped: Readonly<HostDrops>;
  /** What went through the kernel. Only a host with a `tap` has this. */
  readonly kernel?: KernelStats;
  /** The frames that went to the main thread, and the datagrams that came from it. Only a host in a worker has this. */
  readonly relayed?: { readonly toMain: number; readonly fromMain: number };
}

/** The frames that crossed a host's TAP, and the datagrams that took the kernel's path. */
export interface KernelStats extends BridgeStats {
  /** Datagrams that came through the kernel: those in fragments, and those of local programs. */
  readonly datagramsReceived: number;
  /** Datagrams that left through the kernel, to programs on this machine. */
  readonly datagramsSent: number;
}
