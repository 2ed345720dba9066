// Parses and builds Ethernet, ARP, IP, ICMP, TCP and UDP, with no I/O. Start at layers.ts, which
// finds a frame's headers for the driver and the model. headers.ts and views/ show them to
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
} from './builders.js';
export { compileFilter, type CompiledFilter, type FilterSource } from './filter/compile.js';
export type { FilterInstruction, FilterProgram } from './filter/instructions.js';
export { headersOf, type FrameHeaders, type FrameLike } from './headers.js';
export {
  decode,
  filterPackets,
  type Decoded,
  type ImpliedProtocols,
  type PacketFilter,
  type Protocol,
} from './operators.js';
export { summarize } from './summarize.js';
export type { Ipv4View, Ipv6View, IpView } from './views/ip.js';
export type { ArpView, EthernetView, VlanView } from './views/link.js';
export type {
  Echo,
  IcmpView,
  PortsView,
  TcpFlag,
  TcpView,
  TransportView,
  UdpView,
} from './views/transport.js';
export type { HeaderView } from './views/view.js';
