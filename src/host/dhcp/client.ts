import { createActor, type StateValue } from 'xstate';
import type { Clock } from '../../util/clock.js';
import { environment } from '../../util/environment.js';
import { IPV4_HEADER, UDP_HEADER } from '../../packet/layers.js';
import { ANY_IP, BROADCAST_IP, isUnicast } from '../address.js';
import { datagramFrame } from '../frames.js';
import type { UdpListener } from '../input.js';
import type { IpOutput } from '../output.js';
import type { DhcpIo } from './context.js';
import { dhcpMachine } from './machine.js';
import { CLIENT_PORT, decodeServerMessage, encodeClientMessage, SERVER_PORT } from './message.js';
import type { DhcpState } from './state.js';

export interface DhcpClient extends UdpListener {
  start(): void;
  /** Tells the client that the link is up again, perhaps on another network. */
  linkUp(): void;
  stop(): void;
}

/** Runs `dhcpMachine`, sending through `output`. Register the result on UDP `CLIENT_PORT`. */
export function createDhcpClient(
  output: IpOutput,
  clock: Clock,
  setLease: DhcpIo['setLease'],
  onState: (state: DhcpState) => void,
): DhcpClient {
  const io: DhcpIo = {
    now: () => clock.now(),
    random: environment().random,
    send(outgoing, server) {
      // While the link is down, a message would wait in the TX queue and be stale when sent.
      if (!output.linkIsUp) return;
      const { mac, network, nic } = output;
      const maxLength = nic.info.mtu - IPV4_HEADER - UDP_HEADER;
      const message = encodeClientMessage(mac, { ...outgoing, maxLength });
      // A lease need not give a route to its own server. Try any gateway, or else broadcast.
      const hop = isUnicast(server)
        ? (network?.nextHop(server) ?? network?.firstIpv4Gateway)
        : undefined;
      const from = { mac, ip: outgoing.current ?? ANY_IP };
      const to = hop === undefined ? BROADCAST_IP : server;
      output.sendVia(hop, datagramFrame(from, CLIENT_PORT, to, SERVER_PORT, message), to);
    },
    setLease,
  };
  const actor = createActor(dhcpMachine, { input: io, clock });
  actor.subscribe(({ value }) => onState(leafState(value) as DhcpState));
  return {
    listening: true,
    anyAddress: true,
    deliver(data) {
      const answer = decodeServerMessage(output.mac, data);
      if (answer) actor.send(answer);
    },
    start: () => void actor.start(),
    linkUp: () => actor.send({ type: 'linkUp' }),
    stop: () => void actor.stop(),
  };
}

function leafState(value: StateValue): string {
  return typeof value === 'string' ? value : leafState(Object.values(value)[0]!);
}
