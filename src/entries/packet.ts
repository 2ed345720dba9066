// The entry `gvnic/packet` parses and builds Ethernet, ARP, IP, ICMP, TCP and UDP, with no I/O. In
// src/packet, start at layers.ts, which finds a frame's headers. headers.ts and views/ show them to
// applications, builders.ts makes frames, and filter/ runs tcpdump's filters.
export {
  buildArp,
  buildEcho,
  buildEthernet,
  buildTcp,
  buildUdp,
  type ArpFields,
  type EchoFields,
  type Endpoint,
  type EthernetFields,
  type FrameFields,
  type IpFields,
  type TcpFields,
  type UdpFields,
} from '../packet/builders.js';
export { compileFilter, type CompiledFilter, type FilterSource } from '../packet/filter/compile.js';
export type { FilterInstruction, FilterProgram } from '../packet/filter/instructions.js';
export { headersOf, type FrameHeaders, type FrameLike } from '../packet/headers.js';
export {
  decode,
  filterPackets,
  type Decoded,
  type ImpliedProtocols,
  type PacketFilter,
  type Protocol,
} from '../packet/operators.js';
export { summarize } from '../packet/summarize.js';
export type { Ipv4View, Ipv6View, IpView } from '../packet/views/ip.js';
export type { ArpView, EthernetView, VlanView } from '../packet/views/link.js';
export type {
  Echo,
  IcmpView,
  PortsView,
  TcpFlag,
  TcpView,
  TransportView,
  UdpView,
} from '../packet/views/transport.js';
export type { HeaderView } from '../packet/views/view.js';
