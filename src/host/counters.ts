export class HostDrops {
  /** Cut short, or with lengths or addresses that make no sense. */
  malformed = 0;
  badChecksum = 0;
  /** The host does not reassemble. */
  fragment = 0;
  /** For another MAC or IP address, or for our IP address in a broadcast frame. */
  notForUs = 0;
  /** Not ARP, a ping or UDP over IPv4, or tagged for a VLAN. */
  unsupported = 0;
  /** For a port with no socket, or whose socket has no subscriber, or one that left while it waited. */
  noListener = 0;
  /** Outgoing, and longer than the MTU allows. */
  tooLong = 0;
  /** Outgoing, with no address, no route or no answer to ARP. */
  unreachable = 0;
  /** Too much was already waiting: for ARP, for TX, or for a consumer with a drop policy. */
  overflow = 0;
}

export class Counters {
  datagramsReceived = 0;
  pingsAnswered = 0;
  addressConflicts = 0;
  readonly dropped = new HostDrops();
}

/** The host's counters since it was opened. */
export interface HostStats {
  /** Handed to a socket's subscribers. */
  readonly datagramsReceived: number;
  readonly pingsAnswered: number;
  /** ARP packets in which another machine claimed the host's address. */
  readonly addressConflicts: number;
  /** Entries in the ARP cache now. */
  readonly neighbours: number;
  readonly dropped: Readonly<HostDrops>;
}
