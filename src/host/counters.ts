export class HostDrops {
  /** Received frames that are truncated, or have invalid lengths or addresses. */
  malformed = 0;
  badChecksum = 0;
  /** Received IP fragments, which the host does not reassemble. */
  fragment = 0;
  /** Frames for another MAC or IP address, and broadcast frames sent to our unicast IP address. */
  notForUs = 0;
  /** VLAN-tagged frames, and any protocol other than ARP, IPv4 ping and IPv4 UDP. */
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

export class HostCounters {
  datagramsReceived = 0;
  pingsAnswered = 0;
  addressConflicts = 0;
  readonly dropped = new HostDrops();
}

/** The host's counters since it was opened. */
export interface HostStats {
  /** Datagrams delivered to a socket's subscribers. */
  readonly datagramsReceived: number;
  readonly pingsAnswered: number;
  /** ARP packets in which another machine claimed the host's address. */
  readonly addressConflicts: number;
  /** The number of entries in the ARP cache now. */
  readonly neighbours: number;
  readonly dropped: Readonly<HostDrops>;
}
