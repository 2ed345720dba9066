// This type is kept out of machine.ts, so that the types of `gvnic/host` do not import XState's.
/**
 * A state of the DHCP client. `selecting` broadcasts discovers, and `requesting` requests the
 * offered address. `bound` lasts until T1. `renewing` asks the lease's server until T2, and then
 * `rebinding` asks any server. `rebooting` keeps the address while it checks the lease after a link
 * outage. `backingOff`, which is not in RFC 2131, pauses after a NAK or an unanswered request.
 */
export type DhcpState =
  | 'selecting'
  | 'requesting'
  | 'backingOff'
  | 'bound'
  | 'renewing'
  | 'rebinding'
  | 'rebooting';
