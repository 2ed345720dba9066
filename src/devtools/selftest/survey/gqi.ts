// Experiments on the values that a GQI device writes to its RX descriptors and event counters.
import type { Nic } from '../../../nic/nic.js';
import { parseMacNumber } from '../../../host/address.js';
import { decodeServerMessage } from '../../../host/dhcp/message.js';
import { ETHER_TYPE_OFFSET, etherType } from '../../../packet/ethernet.js';
import { readUint16 } from '../../../packet/layers.js';
import { queueResources } from '../../../protocol/admin.js';
import { gqi, gqiRxDescriptor } from '../../../protocol/gqi.js';
import { hex } from '../../../util/bytes.js';
import { pause } from '../deadline.js';
import { sendAndAwait } from '../exchange.js';
import { arpRequest, datagramsToSelf, dhcpDiscover, UDP_PAYLOAD_OFFSET } from '../frames.js';
import { experimentOn, type Experiment } from './runner.js';
import { notSeen, yesOrNo, type SurveyVerdict } from './findings.js';
import { WatchedBus } from './watched-bus.js';

const ANSWER_MS = 1000;
/** Time to wait for an event counter, which a device may write later than the descriptors. */
const COUNTER_LAG_MS = 50;

export const gqiReceive: Experiment = {
  questions: ['sums-bad-packets', 'gqi-rx-counter-advances'],
  run: (runner) =>
    runner.withNic(WatchedBus, { family: 'gqi' }, async (nic, bus) => {
      const before = bus.counters();
      const offer = await sendAndAwait(nic, bus.clock, dhcpDiscover(nic.info), ANSWER_MS);
      if (offer === undefined) throw new Error('nothing answered a DHCP discover');
      const sums = await sumsUnverifiedPackets(nic, bus, gatewayIn(nic, offer));
      await pause(bus.clock, COUNTER_LAG_MS);
      return { 'sums-bad-packets': sums, 'gqi-rx-counter-advances': rxCounter(bus, before) };
    }),
};

export const gqiCounters = experimentOn('reset-zeroes-counters', (runner) =>
  runner.withNic(WatchedBus, { family: 'gqi' }, async (nic, bus) => {
    await nic.sendAll(datagramsToSelf(nic.info, 3));
    const { epoch } = bus;
    const index = counterIndex(bus, 'createTxQueue');
    await nic.reset();
    const before = epoch.beforeReset?.counters[index];
    const after = epoch.afterReset?.counters[index];
    if (!before || after === undefined) throw new Error('the TX counter had not moved');
    const detail = `the TX counter was ${before} before a reset, ${after} after`;
    return yesOrNo(after === 0, detail);
  }),
);

function counterIndex(bus: WatchedBus, command: 'createTxQueue' | 'createRxQueue'): number {
  const { resourcesAddress } = bus.epoch.passed(command)!.fields;
  return queueResources.decode(bus.memory(resourcesAddress, queueResources.size)).counterIndex;
}

function rxCounter(bus: WatchedBus, before: readonly number[]): SurveyVerdict {
  const index = counterIndex(bus, 'createRxQueue');
  const after = bus.counters()[index];
  if (after === undefined || index === counterIndex(bus, 'createTxQueue'))
    return yesOrNo(false, `the RX queue has no counter of its own: its index is ${hex(index)}`);
  const detail = `${before[index]} before packets arrived, ${after} after`;
  return yesOrNo(after !== before[index], detail);
}

function gatewayIn(nic: Nic, frame: Uint8Array): number | undefined {
  const offer = decodeServerMessage(
    parseMacNumber(nic.info.mac),
    frame.subarray(UDP_PAYLOAD_OFFSET),
  );
  if (offer?.type !== 'offer') return undefined;
  return offer.parameters.routes?.find(({ gateway }) => gateway)?.gateway;
}

/** Tests if the device sums packets that it has not verified. Uses ARP, to send no bad checksum. */
async function sumsUnverifiedPackets(
  nic: Nic,
  bus: WatchedBus,
  gateway: number | undefined,
): Promise<SurveyVerdict> {
  const isAnswer = (data: Uint8Array): boolean =>
    readUint16(data, ETHER_TYPE_OFFSET) === etherType.arp;
  const frame = arpRequest(nic.info, gateway);
  const arp = await sendAndAwait(nic, bus.clock, { frame, isAnswer }, ANSWER_MS);
  if (arp === undefined) return notSeen('nothing answered an ARP request');
  const { completionRingAddress, ringSize } = bus.epoch.passed('createRxQueue')!.fields;
  const descriptor = bus
    .readArray(gqiRxDescriptor, completionRingAddress, ringSize)
    .find(({ length, ipv4, ipv6 }) => length === gqi.rxPad + arp.length && !ipv4 && !ipv6);
  if (descriptor === undefined) return notSeen("the ARP packet's descriptor was not found");
  const { checksum } = descriptor;
  return yesOrNo(checksum !== 0, `inferred from ARP, which it cannot verify: sum ${hex(checksum)}`);
}
