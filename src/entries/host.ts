// The entry `gvnic/host` puts a NIC on a network. Start at src/host/host.ts, a small IPv4 stack
// with ARP, ping, UDP and DHCP, or at src/host/bridge.ts, which joins the NIC to a kernel TAP.
export { openBridge, type Bridge, type BridgeOptions, type BridgeStats } from '../host/bridge.js';
export type { HostConfig, Route } from '../host/config.js';
export type { HostDrops, HostStats } from '../host/counters.js';
export type { DhcpState } from '../host/dhcp/state.js';
export { openHost, type Host } from '../host/host.js';
export type { HostOptions } from '../host/options.js';
export type { Datagram, DatagramSource, SendDatagramsOptions, UdpSocket } from '../host/socket.js';
