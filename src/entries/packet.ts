// The entry `gvnic/packet` parses, builds and rewrites frames, with no I/O. In src/packet, start at
// layers.ts, which finds a frame's headers. headers.ts and views/ show them to applications,
// builders.ts makes frames, rewrite/ edits them, and filter/ runs tcpdump's filters.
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
export { flowKey, type FlowKeyOptions } from '../packet/flow-key.js';
export { buildIcmpError, type IcmpErrorFields, type IcmpErrorKind } from '../packet/icmp-error.js';
export { headersOf, type FrameHeaders, type FrameLike } from '../packet/headers.js';
export {
  decode,
  filterPackets,
  type Decoded,
  type ImpliedProtocols,
  type PacketFilter,
  type Protocol,
} from '../packet/operators.js';
export type { EndpointChanges, FrameChanges } from '../packet/rewrite/plan.js';
export { compileRewrite, rewrite, type CompiledRewrite } from '../packet/rewrite/rewrite.js';
export {
  rssHash,
  rssQueue,
  type RssFields,
  type RssFlow,
  type RssSettings,
} from '../packet/rss.js';
export { summarize } from '../packet/summarize.js';
export {
  decapsulate,
  encapsulate,
  type DecapsulateOptions,
  type TunnelFields,
} from '../packet/tunnels.js';
export { popVlan, pushVlan, type VlanFields } from '../packet/vlan.js';
export type { Printable } from '../packet/views/printable.js';
export type { TcpOptions } from '../packet/views/tcp-options.js';
export type {
  GeneveOption,
  GeneveView,
  GreView,
  TunnelView,
  VxlanView,
} from '../packet/views/tunnel.js';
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
