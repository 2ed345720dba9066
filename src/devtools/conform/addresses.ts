// The addresses on the network that a guest is tested on. docs/conform.md promises them to users.
import type { Endpoint } from '../../packet/builders.js';

/** The network's own end, which is the guest's gateway and DHCP server, and sends the probes. */
export const GATEWAY: Endpoint = { mac: '42:01:0a:00:00:01', ip: '10.0.0.1' };
export const GUEST: Endpoint = { mac: '42:01:0a:00:00:02', ip: '10.0.0.2' };
export const NETMASK = '255.255.255.0';
export const ECHO_PORT = 7;

/** The largest MTU of a VPC, which the device and the DHCP server both offer. */
export const MAX_MTU = 8896;
/** The default MTU of a VPC. Every guest must carry packets of up to this size. */
export const BASE_MTU = 1460;
