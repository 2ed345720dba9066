// Checks the driver's guarantees against the ledger and the device. Each yields what is wrong.
import type { Core } from '../../model/core.js';
import type { Nic } from '../../nic/nic.js';
import type { NicStats } from '../../nic/stats.js';
import { match, placesOf } from './match.js';
import type { Ledger, Print, Submission } from './watch/nic-log.js';

/** Frames leave as they were given, once at most, in order within their lane, and as their sends say. */
export function* checkSends(
  { submitted, left, calls, fewestQueues }: Ledger,
  discarded: number,
  countedAsSent = 0,
): Generator<string> {
  const laneOf = ({ stream, queue = Infinity, flow }: Submission): string =>
    `${stream} ${queue} ${queue < fewestQueues ? '' : flow}`;
  const { verdicts } = match(
    submitted.map((entry) => ({ print: entry.print, lane: laneOf(entry) })),
    left.map((print) => ({ print })),
  );
  for (const [index, verdict] of verdicts.entries()) {
    if (verdict === 'out of order') yield `frame ${index} on the wire is out of order`;
    if (verdict === 'repeated') yield `frame ${index} on the wire was sent twice`;
    if (verdict === 'unknown') yield `frame ${index} on the wire is torn, or was never sent`;
  }

  // Frames that are alike cannot be told apart on the wire, so check them as a group.
  const onWire = placesOf(left);
  let missing = 0;
  for (const [print, places] of placesOf(submitted.map((entry) => entry.print))) {
    const withStatus = (status: string): number =>
      places.filter((at) => submitted[at]!.result?.status === status).length;
    const times = onWire.get(print)?.length ?? 0;
    const cancelled = withStatus('cancelled');
    missing += Math.max(0, withStatus('sent') - times);
    if (cancelled > 0 && times > places.length - cancelled)
      yield `frame ${places[0]} was cancelled, and yet it left`;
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

/** Packets are frames that arrived: whole, once, and in order within their queue. */
export function* checkPackets({ arrived, delivered, mayMerge }: Ledger): Generator<string> {
  const printOf = ({ print, segment }: Print): string => (mayMerge && segment) || print;
  const { verdicts } = match(
    arrived.map((entry) => ({ print: printOf(entry) })),
    delivered.map((entry) => ({ print: printOf(entry), lane: `${entry.queue}` })),
  );
  for (const [index, verdict] of verdicts.entries()) {
    if (verdict === 'out of order')
      yield `packet ${index} is out of order on queue ${delivered[index]!.queue}`;
    if (verdict === 'repeated') yield `packet ${index} was delivered twice`;
    if (verdict === 'unknown') yield `packet ${index} is torn, or never arrived`;
  }
}

/** The wire says how many packets went missing. The driver must count each, by its reason. */
export function* checkDrops(
  { arrived, delivered, mayMerge }: Ledger,
  { dropped, filtered }: NicStats['rx'],
  rxWasSpoilt: boolean,
  lostInDevice = 0,
): Generator<string> {
  const { error, malformed } = dropped;
  const counted = Object.values(dropped).reduce((sum: number, count: number) => sum + count, 0);
  const lost = arrived.length - delivered.length - filtered;
  // A merged packet counts as one, however many frames are in it.
  const isUncertain = mayMerge && counted + filtered > 0;
  if (!isUncertain && lost > counted + lostInDevice)
    yield `${lost} packets went missing, and ${counted} were counted as dropped`;
  // A reset that loses completions may leave a packet without its end.
  if (!rxWasSpoilt && error + malformed > lostInDevice)
    yield `${error + malformed} good packets were dropped as bad`;
}

/** What the running device holds is what the application asked for. */
export function* checkSettings(
  { settings, mtuAnnounced }: Ledger,
  nic: Nic,
  { port: { firmware } }: Core,
): Generator<string> {
  const resources = firmware?.resources;
  if (firmware === undefined || resources === undefined) return;
  const { steering } = firmware;
  const pairs: [string, unknown, unknown][] = [
    ['MTU', mtuAnnounced ? settings.mtu : undefined, firmware.mtu],
    ['queue count', Math.min(settings.queues ?? 1, nic.info.maxQueues), resources.rxIds.length],
    ['RSS key', settings.rssKey, steering.key],
    ['RSS table', settings.rssTable, steering.table?.slice(0, settings.rssTable?.length)],
    [
      'flow rules',
      nic.flowRules.map(({ id, queue }) => [id, queue]),
      steering.rules.map(({ location, queueId }) => [location, queueId]),
    ],
  ];
  for (const [name, wanted, held] of pairs) {
    const [expected, actual] = [String(wanted), String(held)];
    if (wanted !== undefined && expected !== actual)
      yield `the device's ${name} is [${actual}], not [${expected}]`;
  }
}
