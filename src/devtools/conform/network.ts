// The network behind the device, as a wire of the model. It has one host, the gateway, which answers
// ARP, DHCP, ping and UDP echo. No frame leaves this process.
import { Subject } from 'rxjs';
import { frameBytes, wireFrameOf, type Wire, type WirePort } from '../../model/wire.js';
import { buildArp, buildEcho, buildUdp } from '../../packet/builders.js';
import { headersOf, type FrameHeaders } from '../../packet/headers.js';
import { ECHO_PORT, GATEWAY } from './addresses.js';
import { answerDhcp, DHCP_SERVER_PORT } from './dhcp-server.js';

/** A guest that sends and never receives must not fill memory with the gateway's replies. */
const MAX_WAITING = 1024;

export class Network {
  /** Each frame that the guest sends. */
  readonly fromGuest$ = new Subject<FrameHeaders>();
  readonly #waiting: Uint8Array[] = [];
  #port: WirePort | undefined;

  /** The `wire` option of the model. */
  readonly wire = (port: WirePort): Wire => {
    this.#port = port;
    return {
      carry: (frame) => {
        // The frame is on loan, and the device is in the middle of its TX loop.
        const bytes = Uint8Array.from(frameBytes(frame));
        queueMicrotask(() => this.#receive(headersOf(bytes)));
        return true;
      },
      onRoom: () => this.#flush(),
      close: () => (this.#port = undefined),
    };
  };

  /** Sends a frame once the driver has a buffer for it, so that a slow guest loses nothing. */
  send(frame: Uint8Array): void {
    this.#waiting.push(frame);
    this.#flush();
  }

  /** Sends a frame now. The device drops it if it has no link, no queue or no buffer. */
  sendOrDrop(frame: Uint8Array): void {
    this.#flush();
    this.#port?.deliver(wireFrameOf(frame));
  }

  #flush(): void {
    const waiting = this.#waiting;
    while (waiting.length > 0 && this.#port?.offerWhenReady(wireFrameOf(waiting[0]!)))
      waiting.shift();
  }

  #receive(headers: FrameHeaders): void {
    const reply = gatewayReply(headers);
    if (reply && this.#waiting.length < MAX_WAITING) this.send(reply);
    this.fromGuest$.next(headers);
  }
}

function gatewayReply({ ethernet, arp, ipv4, udp, icmp }: FrameHeaders): Uint8Array | undefined {
  if (arp?.operation === 'request' && arp.targetIp === GATEWAY.ip) {
    const to = { mac: arp.senderMac, ip: arp.senderIp };
    return buildArp({ operation: 'reply', from: GATEWAY, to });
  }
  if (ipv4 === undefined || ipv4.isFragment) return undefined;
  if (udp?.destinationPort === DHCP_SERVER_PORT) return answerDhcp(udp.payload);
  if (ipv4.destination !== GATEWAY.ip) return undefined;
  const to = { mac: ethernet!.source, ip: ipv4.source };
  if (udp?.destinationPort === ECHO_PORT) {
    const from = { ...GATEWAY, port: ECHO_PORT };
    return buildUdp({ from, to: { ...to, port: udp.sourcePort }, payload: udp.payload });
  }
  const echo = icmp?.echo;
  return echo?.kind === 'request'
    ? buildEcho({ ...echo, kind: 'reply', from: GATEWAY, to })
    : undefined;
}
