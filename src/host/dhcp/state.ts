// Apart from machine.ts, so that the types of `gvnic/host` do not import XState's.
/**
 * A state of the DHCP client. `selecting` broadcasts discovers, and `requesting` asks for an offer.
 * `bound` lasts until T1. `renewing` asks its own server until T2, and `rebinding` any server.
 * `rebooting` keeps the address while it checks the lease, after the link has been down.
 * `backingOff`, which RFC 2131 does not have, pauses after a refusal or silence.
 */
export type DhcpState =
  | 'selecting'
  | 'requesting'
  | 'backingOff'
  | 'bound'
  | 'renewing'
  | 'rebinding'
  | 'rebooting';
