// Two ways to put a NIC on a network. host.ts is a small IPv4 stack with ARP, ping, UDP and DHCP:
// start there, then follow input.ts and output.ts. bridge.ts joins the NIC to the kernel's stack
// through a TAP interface instead.
export { openBridge, type Bridge, type BridgeOptions, type BridgeStats } from '../host/bridge.js';
export type { HostConfig, Route } from '../host/config.js';
export type { HostDrops, HostStats } from '../host/counters.js';
export type { DhcpState } from '../host/dhcp/state.js';
export { openHost, type Host } from '../host/host.js';
export type { HostOptions } from '../host/options.js';
export type { Datagram, DatagramSource, SendDatagramsOptions, UdpSocket } from '../host/socket.js';
