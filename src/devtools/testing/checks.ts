// Checks the driver's guarantees against the NIC's log and the device. Each check yields problems.
import { totalCount } from '../../util/counters.js';
import type { ModelCore } from '../../model/core.js';
import type { Nic } from '../../nic/nic.js';
import type { NicStats } from '../../nic/stats.js';
import { matchFrames, indexesByHash } from './match.js';
import type { DeliveredFrame, NicLog, HashedFrame, SubmittedFrame } from './watch/nic-log.js';

/** Checks that frames left intact, at most once, in order, and as their send results claim. */
export function* checkSends(
  { submitted, left, calls, minTxQueues }: NicLog,
  discarded: number,
  countedAsSent = 0,
): Generator<string> {
  const orderGroupOf = ({ stream, queue = Infinity, flow }: SubmittedFrame): string =>
    `${stream} ${queue} ${queue < minTxQueues ? '' : flow}`;
  const { verdicts } = matchFrames(
    submitted.map((entry) => ({ hash: entry.hash, group: orderGroupOf(entry) })),
    left.map((hash) => ({ hash })),
  );
  for (const [index, verdict] of verdicts.entries()) {
    if (verdict === 'out of order') yield `frame ${index} on the wire is out of order`;
    if (verdict === 'repeated') yield `frame ${index} on the wire was sent twice`;
    if (verdict === 'unknown') yield `frame ${index} on the wire is torn, or was never sent`;
  }

  // Identical frames cannot be told apart on the wire, so check them as a group.
  const onWire = indexesByHash(left);
  let missing = 0;
  for (const [hash, indexes] of indexesByHash(submitted.map((entry) => entry.hash))) {
    const withStatus = (status: string): number =>
      indexes.filter((at) => submitted[at]!.result?.status === status).length;
    const times = onWire.get(hash)?.length ?? 0;
    const cancelled = withStatus('cancelled');
    missing += Math.max(0, withStatus('sent') - times);
    if (cancelled > 0 && times > indexes.length - cancelled)
      yield `frame ${indexes[0]} was cancelled, and yet it left`;
  }
  if (missing > discarded) yield `${missing - discarded} frames settled as sent, and never left`;

  let confirmed = submitted.filter(({ result }) => result?.status === 'sent').length;
  for (const { name, settled, taken, summary } of calls) {
    if (!settled) yield `a call of ${name} never settled`;
    if (summary === undefined) continue;
    const accounted = summary.sent + summary.unconfirmed + summary.cancelled + summary.dropped;
    if (accounted !== taken) yield `sendAll took ${taken} frames, and accounted for ${accounted}`;
    confirmed += summary.sent;
  }
  confirmed = Math.max(confirmed, countedAsSent);
  if (confirmed > left.length + discarded)
    yield `${confirmed} frames settled as sent, and ${left.length} left`;
}

/** Checks that each delivered packet arrived from the wire, intact, once, and in queue order. */
export function* checkPackets({ arrived, delivered, rscWasEnabled }: NicLog): Generator<string> {
  const hashOf = ({ hash, segment }: HashedFrame): string => (rscWasEnabled && segment) || hash;
  // RSC holds back the segments that it merges, so it keeps only each flow in order.
  const groupOf = ({ queue, flow }: DeliveredFrame): string =>
    `${queue} ${rscWasEnabled ? flow : ''}`;
  const { verdicts } = matchFrames(
    arrived.map((entry) => ({ hash: hashOf(entry) })),
    delivered.map((entry) => ({ hash: hashOf(entry), group: groupOf(entry) })),
  );
  for (const [index, verdict] of verdicts.entries()) {
    if (verdict === 'out of order')
      yield `packet ${index} is out of order on queue ${delivered[index]!.queue}`;
    if (verdict === 'repeated') yield `packet ${index} was delivered twice`;
    if (verdict === 'unknown') yield `packet ${index} is torn, or never arrived`;
  }
}

/** Checks that the driver's drop counters cover every frame that arrived and was not delivered. */
export function* checkDrops(
  { arrived, delivered, rscWasEnabled }: NicLog,
  { dropped, filtered }: NicStats['rx'],
  hadRxFault: boolean,
  lostInDevice = 0,
): Generator<string> {
  const { error, malformed } = dropped;
  const counted = totalCount(dropped);
  const lost = arrived.length - delivered.length - filtered;
  // A packet merged by RSC counts as one drop, however many frames it contains.
  const isUncertain = rscWasEnabled && counted + filtered > 0;
  if (!isUncertain && lost > counted + lostInDevice)
    yield `${lost} packets went missing, and ${counted} were counted as dropped`;
  // A reset that loses completions may leave a packet without its end.
  if (!hadRxFault && error + malformed > lostInDevice)
    yield `${error + malformed} good packets were dropped as bad`;
}

/** Checks that the running device has the settings that the application asked for. */
export function* checkSettings(
  { settings, mtuAccepted }: NicLog,
  nic: Nic,
  { port: { firmware } }: ModelCore,
): Generator<string> {
  const resources = firmware?.resources;
  if (firmware === undefined || resources === undefined) return;
  const { steering } = firmware;
  const pairs: [string, unknown, unknown][] = [
    ['MTU', mtuAccepted ? settings.mtu : undefined, firmware.mtu],
    ['queue count', Math.min(settings.queues ?? 1, nic.info.maxQueues), resources.rxIds.length],
    ['RSS key', settings.rssKey === 'symmetric' ? nic.info.rssKey : settings.rssKey, steering.key],
    ['RSS table', settings.rssTable, steering.table?.slice(0, settings.rssTable?.length)],
    [
      'flow rules',
      nic.flowRules.map(({ id, queue }) => [id, queue]),
      steering.rules.map(({ location, queueId }) => [location, queueId]),
    ],
  ];
  for (const [name, wanted, inDevice] of pairs) {
    const [expected, actual] = [String(wanted), String(inDevice)];
    if (wanted !== undefined && expected !== actual)
      yield `the device's ${name} is [${actual}], not [${expected}]`;
  }
}
