// Checks the driver's guarantees against the ledger and the device. Each yields what is wrong.
import type { Core } from '../../model/core.js';
import type { Nic } from '../../nic/nic.js';
import type { Ledger } from './ledger.js';

function positionsOf(prints: readonly string[]): Map<string, number[]> {
  const positions = new Map<string, number[]>();
  prints.forEach((print, index) => positions.set(print, [...(positions.get(print) ?? []), index]));
  return positions;
}

type Match = 'matched' | 'out of order' | 'repeated' | 'unknown';

/** Matches each output frame to the first equal input after the last match in its lane. */
function matcherOf(
  wentIn: readonly string[],
): (print: string, laneOf: (at: number) => string) => Match {
  const unmatched = positionsOf(wentIn);
  const lastInLane = new Map<string, number>();
  return (print, laneOf) => {
    const candidates = unmatched.get(print);
    if (candidates === undefined) return 'unknown';
    const place = candidates.findIndex((at) => at > (lastInLane.get(laneOf(at)) ?? -1));
    if (place < 0) return candidates.length > 0 ? 'out of order' : 'repeated';
    const at = candidates.splice(place, 1)[0]!;
    lastInLane.set(laneOf(at), at);
    return 'matched';
  };
}

/** Frames leave as they were given, once at most, in order within their lane, and as their sends say. */
export function* checkSends(
  { submitted, left, calls, opaqueTx }: Ledger,
  discarded: number,
): Generator<string> {
  const match = matcherOf(submitted.map(({ print }) => print));
  for (const [index, print] of left.entries()) {
    const outcome = match(print, (at) => submitted[at]!.lane);
    if (outcome === 'out of order') yield `frame ${index} on the wire is out of order`;
    if (opaqueTx) continue;
    if (outcome === 'repeated') yield `frame ${index} on the wire was sent twice`;
    if (outcome === 'unknown') yield `frame ${index} on the wire is torn, or was never sent`;
  }

  // Frames that are alike cannot be told apart on the wire, so check them as a group.
  const onWire = positionsOf(left);
  let missing = 0;
  for (const [print, places] of positionsOf(submitted.map((entry) => entry.print))) {
    const withStatus = (status: string): number =>
      places.filter((at) => submitted[at]!.result?.status === status).length;
    const times = onWire.get(print)?.length ?? 0;
    missing += Math.max(0, withStatus('sent') - times);
    if (!opaqueTx && times > places.length - withStatus('cancelled'))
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
  if (confirmed > left.length + discarded)
    yield `${confirmed} frames settled as sent, and ${left.length} left`;
}

/** Packets are frames that arrived: whole, once, and in order within their queue. */
export function* checkPackets({ arrived, delivered, opaqueRx }: Ledger): Generator<string> {
  if (opaqueRx) return;
  const match = matcherOf(arrived);
  for (const [index, { print, lane }] of delivered.entries()) {
    const outcome = match(print, () => lane);
    if (outcome === 'out of order') yield `packet ${index} is out of order on ${lane}`;
    if (outcome === 'repeated') yield `packet ${index} was delivered twice`;
    if (outcome === 'unknown') yield `packet ${index} is torn, or never arrived`;
  }
}

/** The wire says how many packets went missing. The driver must count each, by its reason. */
export function* checkDrops(
  { arrived, delivered, opaqueRx }: Ledger,
  nic: Nic,
  rxWasSpoilt: boolean,
  lostInDevice = 0,
): Generator<string> {
  // oxlint-disable-next-line typescript/no-useless-default-assignment -- A stand-in NIC may lack it.
  const { dropped, filtered = 0 } = nic.stats().rx;
  const { error, malformed } = dropped;
  const counted = Object.values(dropped).reduce((sum: number, count: number) => sum + count, 0);
  const lost = arrived.length - delivered.length - filtered;
  if (!opaqueRx && lost > counted + lostInDevice)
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
