// The message types of ICMP (RFC 792) and ICMPv6 (RFC 4443).
import { ipProtocol } from './layers.js';

/** The header of an echo or an error message. An error's quoted packet follows it. */
export const ICMP_MESSAGE_HEADER = 8;
export const ECHO_ID = 4;

export const icmpProtocolOf = (version: number): number =>
  version === 4 ? ipProtocol.icmp : ipProtocol.icmpv6;

/** The ICMP types of an echo request and reply, for each IP version. */
export const echoType = { 4: { request: 8, reply: 0 }, 6: { request: 128, reply: 129 } } as const;

/** The type and code of each error that gvnic builds, for each IP version. */
export const icmpErrors = {
  'network-unreachable': { 4: [3, 0], 6: [1, 0] },
  'host-unreachable': { 4: [3, 1], 6: [1, 3] },
  'port-unreachable': { 4: [3, 3], 6: [1, 4] },
  prohibited: { 4: [3, 13], 6: [1, 1] },
  'too-big': { 4: [3, 4], 6: [2, 0] },
  'time-exceeded': { 4: [11, 0], 6: [3, 0] },
  'reassembly-timeout': { 4: [11, 1], 6: [3, 1] },
} as const;

/** Destination unreachable, source quench, redirect, time exceeded and parameter problem. */
const IPV4_ERROR_TYPES = [3, 4, 5, 11, 12];
const FIRST_IPV6_INFORMATION_TYPE = 128;

/** Whether a message of this type is an error, and so quotes the packet that caused it. */
export function isErrorType(version: number, type: number): boolean {
  return version === 4 ? IPV4_ERROR_TYPES.includes(type) : type < FIRST_IPV6_INFORMATION_TYPE;
}
