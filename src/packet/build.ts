import { viewOf } from '../base/bytes.js';
import { ETHER_TYPE_OFFSET, ETHERNET_HEADER, etherType } from './ethernet.js';
import { ipProtocol, IPV4_HEADER, UDP_HEADER } from './layers.js';
import { finishFrame } from './segment.js';

export interface UdpEndpoint {
  readonly mac: Uint8Array;
  readonly ip: Uint8Array;
  readonly port: number;
}

const TTL = 64;

/** An IPv4 datagram in an Ethernet frame, with its lengths and checksums filled in. */
export function udpFrame(from: UdpEndpoint, to: UdpEndpoint, payload: Uint8Array): Uint8Array {
  const udp = ETHERNET_HEADER + IPV4_HEADER;
  const frame = new Uint8Array(udp + UDP_HEADER + payload.length);
  const view = viewOf(frame);
  frame.set([...to.mac, ...from.mac]);
  view.setUint16(ETHER_TYPE_OFFSET, etherType.ipv4);
  frame.set(
    [0x45, 0, 0, 0, 0, 0, 0, 0, TTL, ipProtocol.udp, 0, 0, ...from.ip, ...to.ip],
    ETHERNET_HEADER,
  );
  view.setUint16(udp, from.port);
  view.setUint16(udp + 2, to.port);
  frame.set(payload, udp + UDP_HEADER);
  finishFrame(frame);
  return frame;
}
