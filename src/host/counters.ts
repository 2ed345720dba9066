import type { BridgeStats } from './tap-link.js';

/** Counts the packets that a host dropped, by reason. */
export class HostDrops {
  /** Received frames that are truncated, or have invalid lengths or addresses. */
  malformed = 0;
  /** Received packets with a wrong IP, UDP or ICMP checksum. */
  badChecksum = 0;
  /** Duplicate fragments, and fragments of a packet that timed out or did not fit in memory. */
  fragment = 0;
  /** Fragments of a packet that was dropped because two of them overlapped or disagreed. */
  overlap = 0;
  /**
   * Frames for another MAC or IP address, pings to a broadcast address, and broadcast frames sent
   * to the host's unicast IP address.
   */
  notForUs = 0;
  /** VLAN-tagged frames, and packets of a protocol that the host does not handle, such as TCP. */
  unsupported = 0;
  /** Datagrams with no socket or no subscriber, or whose subscriber left while they were queued. */
  noListener = 0;
  /** Outgoing packets that are longer than the MTU allows. */
  tooLong = 0;
  /** Outgoing packets for which the host had no address, no route or no answer to ARP. */
  unreachable = 0;
  /**
   * Packets that found a queue full: the queue that waits for ARP, a consumer with a drop policy,
   * or the queue of 256 in which the host's own frames, such as ping replies, wait for TX.
   */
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
  /** ICMP and ICMPv6 echo requests that the host has answered. */
  readonly pingsAnswered: number;
  /** ICMP errors that the host has sent, such as "port unreachable". */
  readonly errorsSent: number;
  /** ARP and neighbour discovery packets in which another machine claimed the host's address. */
  readonly addressConflicts: number;
  /** The number of neighbours whose MAC address the host knows now. */
  readonly neighbours: number;
  /** The bytes that fragments hold now while they await reassembly. At most 4 MiB. */
  readonly reassemblyBytes: number;
  /** Packets that the host dropped, by reason. */
  readonly dropped: Readonly<HostDrops>;
  /** The traffic that went through the kernel. Present only if the host has a `tap`. */
  readonly kernel?: KernelStats;
  /**
   * Present only for a host in a worker. `toMain` counts the frames that it passed to the main
   * thread, and `fromMain` the datagrams that it got from the main thread.
   */
  readonly relayed?: { readonly toMain: number; readonly fromMain: number };
}

/** The frames that crossed a host's TAP, and the datagrams that took the kernel's path. */
export interface KernelStats extends BridgeStats {
  /** Datagrams that came through the kernel: those in fragments, and those of local programs. */
  readonly datagramsReceived: number;
  /** Datagrams that left through the kernel, to programs on this machine. */
  readonly datagramsSent: number;
}
