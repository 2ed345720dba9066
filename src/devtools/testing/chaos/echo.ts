import { viewOf } from '../../../util/bytes.js';
import { openHost } from '../../../host/host.js';
import { buildArp, buildUdp } from '../../../packet/builders.js';
import { ipChecksumIsRight, transportChecksumIsRight } from '../../../packet/checksum.js';
import { ipProtocol, Layers, readUint16 } from '../../../packet/layers.js';
import { BrokenPromiseError } from '../errors.js';
import type { Stage } from '../stage.js';
import { contentHash } from '../watch/hashes.js';

const CLIENT = { mac: '0a:00:00:00:00:01', ip: '10.0.0.1', port: 4000 };
const [SERVER_IP, ECHO_PORT] = ['10.0.0.2', 7];

/** A host that echoes UDP, and a client on the wire that checks each answer. */
export class UdpEchoTester {
  answered = 0;
  readonly #stage: Stage;
  readonly #serving: Promise<void>;
  readonly #unanswered = new Set<string>();
  readonly #layers = new Layers();
  #nextSerial = 0;

  constructor(stage: Stage, fail: (error: unknown) => void) {
    this.#stage = stage;
    this.#serving = openHost(stage.nic, { address: `${SERVER_IP}/24` }).then((host) => {
      const socket = host.udp(ECHO_PORT);
      // Drop on overflow. On a loopback, RX backpressure would stall TX, and so deadlock.
      const policy = { undeliverable: 'drop', hold: false, overflow: 'drop-newest' } as const;
      socket.sendAll(socket.datagrams$, policy).catch(fail);
    });
    stage.model.sent$.subscribe((frame) => {
      const problem = this.#check(frame);
      if (problem) fail(new BrokenPromiseError([problem]));
    });
  }

  async sendRequests(count: number, length: number): Promise<void> {
    const { nic, model } = this.#stage;
    await this.#serving;
    const { mac, ip } = CLIENT;
    model.inject(buildArp({ operation: 'request', from: { mac, ip }, to: { ip: SERVER_IP } }));
    const to = { mac: nic.info.mac, ip: SERVER_IP, port: ECHO_PORT };
    for (let left = count; left > 0; left--) {
      const payload = new Uint8Array(length).fill(++this.#nextSerial);
      viewOf(payload).setUint32(0, this.#nextSerial);
      this.#unanswered.add(contentHash(payload));
      model.inject(buildUdp({ from: CLIENT, to, payload }));
    }
  }

  #check(frame: Uint8Array): string | undefined {
    const layers = this.#layers.parse(frame, 0, frame.length);
    if (!layers.carries(ipProtocol.udp) || readUint16(frame, layers.l4) !== ECHO_PORT)
      return undefined;
    this.answered++;
    if (!ipChecksumIsRight(frame, 0, layers) || !transportChecksumIsRight(frame, 0, layers))
      return 'the host sent a datagram with a wrong checksum';
    const wasRequested = this.#unanswered.delete(contentHash(frame, layers.payload, layers.ipEnd));
    return wasRequested ? undefined : 'the host echoed a datagram twice, or one that never came';
  }
}
