export { openBridge, type Bridge, type BridgeOptions, type BridgeStats } from './bridge.js';
export type { HostConfig, Route } from './config.js';
export type { HostStats } from './counters.js';
export type { DhcpState } from './dhcp/state.js';
export { openHost, type Host } from './host.js';
export type { HostOptions } from './options.js';
export type { Datagram, DatagramSource, SendDatagramsOptions, UdpSocket } from './socket.js';
