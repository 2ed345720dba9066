// Experiments on when a DQO device writes its completions, and on the flags that it sets in them.
import type { Nic } from '../../../nic/nic.js';
import { UDP_CHECKSUM } from '../../../packet/checksum.js';
import { ipProtocol, Layers, readUint16, UDP_HEADER, writeUint16 } from '../../../packet/layers.js';
import { dqo, dqoRxCompletion, dqoTxCompletion } from '../../../protocol/dqo.js';
import { pause } from '../deadline.js';
import { sendAndAwait, sendAndForget } from '../exchange.js';
import { datagramToSelf, dhcpDiscover, UDP_PAYLOAD_OFFSET } from '../frames.js';
import { experimentOn, type Experiment } from './runner.js';
import { notSeen, yesOrNo, type SurveyVerdict } from './findings.js';
import { WatchedBus } from './watched-bus.js';
import { UnarmedBus } from './withholding.js';

const ANSWER_MS = 500;
/** Ample time for a device to send a frame. */
const SEND_MS = 100;
const RX_PER_WRITE_BACK = dqo.writebackBytes / dqoRxCompletion.size;
/** A frame length that other packets are unlikely to have. We find its completion by length. */
const UNUSUAL_LENGTH = 77;

export const dqoReceive: Experiment = {
  questions: ['polled-dqo-delivers-lone-packet', 'flags-zero-udp-checksum'],
  run: (runner) =>
    runner.withNic(WatchedBus, { family: 'dqo', poll: true }, async (nic, bus) => ({
      'polled-dqo-delivers-lone-packet': await deliversLonePacket(nic, bus),
      'flags-zero-udp-checksum': await zeroChecksum(nic, bus),
    })),
};

/** An unarmed notification block holds back completions, so some are still pending at the reset. */
export const dqoPendingCompletions = experimentOn('reset-loses-completions', (runner) =>
  runner.withNic(UnarmedBus, { family: 'dqo' }, async (nic, bus) => {
    // If the notification block starts armed, this frame uses up its one interrupt.
    sendAndForget(nic, datagramToSelf(nic.info));
    await pause(bus.clock, SEND_MS);
    const written = txCompletions(bus);
    const sending = nic.send(datagramToSelf(nic.info));
    sending.catch(() => {});
    await pause(bus.clock, SEND_MS);
    if (txCompletions(bus) > written) throw new Error('the device held no completion back');
    await nic.reset();
    const { status } = await sending;
    const detail = `a frame that was posted ${SEND_MS} ms before a reset ended as ${status}`;
    return yesOrNo(status !== 'sent', detail);
  }),
);

function txCompletions(bus: WatchedBus): number {
  const { completionRingAddress, completionRingSize } = bus.epoch.passed('createTxQueue')!.fields;
  const ring = bus.readArray(dqoTxCompletion, completionRingAddress, completionRingSize);
  return ring.filter(({ generation }) => generation).length;
}

/** The RX completions that the device has written on its first pass round the ring. */
function rxCompletions(bus: WatchedBus): ReturnType<typeof dqoRxCompletion.decode>[] {
  const { completionRingAddress, ringSize } = bus.epoch.passed('createRxQueue')!.fields;
  const ring = bus.readArray(dqoRxCompletion, completionRingAddress, ringSize);
  return ring.filter(({ generation }) => generation);
}

/** Tests if a lone packet arrives. A device that batches 128 bytes writes completions in fours. */
async function deliversLonePacket(nic: Nic, bus: WatchedBus): Promise<SurveyVerdict> {
  const { clock } = bus;
  let written = 0;
  let late = false;
  for (let asked = 0; asked < RX_PER_WRITE_BACK; asked++) {
    const start = clock.now();
    const answer = await sendAndAwait(nic, clock, dhcpDiscover(nic.info), ANSWER_MS);
    const ms = Math.round(clock.now() - start);
    written = rxCompletions(bus).length;
    if (answer && written % RX_PER_WRITE_BACK !== 0)
      return yesOrNo(true, `an answer came in ${ms} ms, with ${written} RX completions written`);
    late ||= answer === undefined;
  }
  return late && written > 0 && written % RX_PER_WRITE_BACK === 0
    ? yesOrNo(false, `answers came only once there were ${written} RX completions`)
    : notSeen('no lone answer to a DHCP discover came');
}

function lacksChecksum(data: Uint8Array): boolean {
  const layers = new Layers().parse(data, 0, data.length);
  const isUdp = layers.ipVersion === 4 && layers.carries(ipProtocol.udp);
  return isUdp && readUint16(data, layers.l4 + UDP_CHECKSUM) === 0;
}

/** Tests if the device flags a zero UDP checksum, legal in IPv4, on our frame or a DHCP reply. */
async function zeroChecksum(nic: Nic, bus: WatchedBus): Promise<SurveyVerdict> {
  const frame = datagramToSelf(nic.info, UNUSUAL_LENGTH);
  writeUint16(frame, UDP_PAYLOAD_OFFSET - UDP_HEADER + UDP_CHECKSUM, 0);
  const arrival = sendAndAwait(nic, bus.clock, { frame, isAnswer: lacksChecksum }, ANSWER_MS);
  sendAndForget(nic, dhcpDiscover(nic.info).frame);
  const packet = await arrival;
  if (packet === undefined) return notSeen('no UDP packet without a checksum arrived');
  const completion = rxCompletions(bus).findLast(({ length }) => length === packet.length);
  if (completion === undefined) return notSeen("the packet's completion was not found");
  const { l4ChecksumError, l3l4Processed } = completion;
  const detail = `l4ChecksumError ${l4ChecksumError}, l3l4Processed ${l3l4Processed}`;
  return yesOrNo(l4ChecksumError === 1, detail);
}
