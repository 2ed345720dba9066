import { createActor, type StateValue } from 'xstate';
import type { Clock } from '../../../util/clock.js';
import { datagramFrame } from '../frames.js';
import type { Listener } from '../input.js';
import type { IpOutput } from '../output.js';
import { dhcpMachine, type DhcpPort } from './machine.js';
import { CLIENT_PORT, decodeServerMessage, encodeClientMessage, SERVER_PORT } from './message.js';
import type { DhcpState } from './state.js';

export interface DhcpClient extends Listener {
  start(): void;
  stop(): void;
}

/** Runs the machine over the host's IP output. It listens on `CLIENT_PORT`. */
export function createDhcpClient(
  output: IpOutput,
  clock: Clock,
  use: DhcpPort['use'],
  onState: (state: DhcpState) => void,
): DhcpClient {
  const port: DhcpPort = {
    now: () => clock.now(),
    random: () => crypto.getRandomValues(new Uint32Array(1))[0]! / 2 ** 32,
    ask(outgoing, to) {
      const message = encodeClientMessage(output.mac, outgoing);
      output.route(datagramFrame(output, CLIENT_PORT, to, SERVER_PORT, message), to);
    },
    use,
  };
  const actor = createActor(dhcpMachine, { input: port, clock });
  actor.subscribe(({ value }) => onState(innermost(value) as DhcpState));
  return {
    listening: true,
    anyAddress: true,
    deliver(data, _from, fromPort) {
      const answer = fromPort === SERVER_PORT ? decodeServerMessage(output.mac, data) : undefined;
      if (answer) actor.send(answer);
    },
    start: () => void actor.start(),
    stop: () => void actor.stop(),
  };
}

function innermost(value: StateValue): string {
  return typeof value === 'string' ? value : innermost(Object.values(value)[0]!);
}
