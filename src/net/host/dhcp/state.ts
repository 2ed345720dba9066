// Apart from machine.ts, so that the types of `gvnic/host` do not import XState's.
/** A state of the DHCP client, as RFC 2131 names them. */
export type DhcpState =
  | 'selecting'
  | 'requesting'
  | 'backingOff'
  | 'bound'
  | 'renewing'
  | 'rebinding';
