// The entry `gvnic/host` puts a NIC on a network. Start at src/host/host.ts, a small UDP stack
// that can share its NIC with the kernel, or at src/host/bridge.ts, which joins the NIC to a kernel TAP.
export { openBridge, type Bridge, type BridgeOptions } from '../host/bridge.js';
export type { BridgeStats } from '../host/tap-link.js';
export type { HostConfig, Route } from '../host/config.js';
export type { HostDrops, HostStats, KernelStats } from '../host/counters.js';
export type { DhcpState } from '../host/dhcp/state.js';
export { openHost } from '../host/host.js';
export type { Host } from '../host/ip-host.js';
export type { HostNic } from '../host/host-nic.js';
export type { HostOptions } from '../host/options.js';
export type {
  Datagram,
  DatagramSource,
  SendDatagramsOptions,
  UdpOptions,
  UdpSocket,
} from '../host/socket.js';
