// When a DQO device writes its completions, and what it says in them.
import type { Nic } from '../../../nic/nic.js';
import { UDP_CHECKSUM } from '../../../packet/checksum.js';
import { ipProtocol, Layers, readUint16, UDP_HEADER, writeUint16 } from '../../../packet/layers.js';
import { dqo, dqoRxCompletion, dqoTxCompletion } from '../../../protocol/dqo.js';
import type { Clock } from '../../../util/clock.js';
import { pause } from '../deadline.js';
import { ask, post } from '../exchange.js';
import { datagramToSelf, discover, UDP_PAYLOAD } from '../frames.js';
import type { Experiment } from './bench.js';
import { notSeen, seen, type Verdict } from './findings.js';
import { WatchedBus } from './watched-bus.js';
import { UnarmedBus } from './withholding.js';

const ANSWER_MS = 500;
/** Ample for a device to send a frame. */
const SEND_MS = 100;
const RX_PER_WRITE_BACK = dqo.writebackBytes / dqoRxCompletion.size;
/** Unlikely of any other packet, since completions are told apart by length. */
const ODD_LENGTH = 77;

export const dqoReceive: Experiment = {
  settles: ['polled-dqo-delivers-lone-packet', 'flags-zero-udp-checksum'],
  run: (bench) =>
    bench.visit(WatchedBus, { family: 'dqo', poll: true }, async (nic, bus) => ({
      'polled-dqo-delivers-lone-packet': await lonePacket(nic, bus, bench.clock),
      'flags-zero-udp-checksum': await zeroChecksum(nic, bus, bench.clock),
    })),
};

/** A block that is not armed holds its completions back, so some are still owed at the reset. */
export const dqoOwedCompletions: Experiment = {
  settles: ['reset-loses-completions'],
  run: (bench) =>
    bench.visit(UnarmedBus, { family: 'dqo' }, async (nic, bus) => {
      const { clock } = bench;
      // A block that starts armed spends its one interrupt on this frame.
      post(nic, datagramToSelf(nic.info));
      await pause(clock, SEND_MS);
      const written = txCompletions(bus);
      const fate = nic.send(datagramToSelf(nic.info));
      fate.catch(() => {});
      await pause(clock, SEND_MS);
      if (txCompletions(bus) > written) throw new Error('the device held no completion back');
      await nic.reset();
      const { status } = await fate;
      const detail = `a frame that was posted ${SEND_MS} ms before a reset ended as ${status}`;
      return { 'reset-loses-completions': seen(status !== 'sent', detail) };
    }),
};

function txCompletions(bus: WatchedBus): number {
  const { completionRingAddress, completionRingSize } = bus.life.passed('createTxQueue')!.fields;
  const ring = bus.memory(completionRingAddress, completionRingSize * dqoTxCompletion.size);
  return dqoTxCompletion.decodeArray(ring, completionRingSize).filter((each) => each.generation)
    .length;
}

/** Those of the ring's first lap. */
function rxCompletions(bus: WatchedBus): ReturnType<typeof dqoRxCompletion.decode>[] {
  const { completionRingAddress, ringSize } = bus.life.passed('createRxQueue')!.fields;
  const ring = bus.memory(completionRingAddress, ringSize * dqoRxCompletion.size);
  return dqoRxCompletion.decodeArray(ring, ringSize).filter(({ generation }) => generation);
}

/** A device that waits for 128 bytes of completions only ever shows a multiple of four. */
async function lonePacket(nic: Nic, bus: WatchedBus, clock: Clock): Promise<Verdict> {
  let written = 0;
  let late = false;
  for (let asked = 0; asked < RX_PER_WRITE_BACK; asked++) {
    const start = clock.now();
    const answer = await ask(nic, clock, discover(nic.info), ANSWER_MS);
    const ms = Math.round(clock.now() - start);
    written = rxCompletions(bus).length;
    if (answer && written % RX_PER_WRITE_BACK !== 0)
      return seen(true, `an answer came in ${ms} ms, with ${written} RX completions written`);
    late ||= answer === undefined;
  }
  return late && written > 0 && written % RX_PER_WRITE_BACK === 0
    ? seen(false, `answers came only once there were ${written} RX completions`)
    : notSeen('no lone answer to a DHCP discover came');
}

function lacksChecksum(data: Uint8Array): boolean {
  const layers = new Layers().parse(data, 0, data.length);
  const isUdp = layers.ipVersion === 4 && layers.carries(ipProtocol.udp);
  return isUdp && readUint16(data, layers.l4 + UDP_CHECKSUM) === 0;
}

/** UDP over IPv4 may go without a checksum. Our own datagram may come back, or a server's do. */
async function zeroChecksum(nic: Nic, bus: WatchedBus, clock: Clock): Promise<Verdict> {
  const frame = datagramToSelf(nic.info, ODD_LENGTH);
  writeUint16(frame, UDP_PAYLOAD - UDP_HEADER + UDP_CHECKSUM, 0);
  const arrival = ask(nic, clock, { frame, isAnswer: lacksChecksum }, ANSWER_MS);
  post(nic, discover(nic.info).frame);
  const packet = await arrival;
  if (packet === undefined) return notSeen('no UDP packet without a checksum arrived');
  const completion = rxCompletions(bus).findLast(({ length }) => length === packet.length);
  if (completion === undefined) return notSeen("the packet's completion was not found");
  const { l4ChecksumError, l3l4Processed } = completion;
  const detail = `l4ChecksumError ${l4ChecksumError}, l3l4Processed ${l3l4Processed}`;
  return seen(l4ChecksumError === 1, detail);
}
