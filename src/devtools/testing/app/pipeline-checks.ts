// Checks that the app stays subscribed, gets every packet, and releases what it holds.
import { describeError } from '../call-site.js';
import type { Dut } from '../dut.js';
import { pluralize, countEach } from '../errors.js';
import type { SubscriptionRecord } from '../watch/nic-log.js';

/** Explains why the app is not subscribed to some RX queue. Undefined if it has them all. */
export function whyNotSubscribed(dut: Dut): string | undefined {
  const { name, nic, log } = dut;
  const own = subscriptionsOf(dut).flatMap(({ receives }) => receives ?? []);
  const uncovered = nic!.rx.filter(
    ({ index }) => !own.some(({ queue = index }) => queue === index),
  );
  if (uncovered.length === 0) return undefined;
  const ended = log.lastEnded;
  const wasSubscribed = uncovered.some(({ index }) => index === ended?.receives!.queue);
  if (own.length > 0 && !wasSubscribed) {
    const queues = uncovered.map(({ index }) => `${name}.rx[${index}]`).join(', ');
    return `it is not subscribed to ${queues}. burstsOf(${name}) and ${name}.packets$ have every queue`;
  }
  return describeLastEnded(dut) ?? `it never subscribed to the packets of ${name}`;
}

/** Reports packets that the driver received and that the app never got. */
export function* missedPackets(dut: Dut): Generator<string> {
  const { unsubscribed, overflow } = dut.nic!.stats().rx.dropped;
  const missed = unsubscribed + dut.log.rxPackets.filter(({ reachedApp }) => !reachedApp).length;
  if (missed > 0) {
    const why = whyNotSubscribed(dut)
      ? ''
      : `: ${describeLastEnded(dut) ?? 'they came before it subscribed'}`;
    yield `${pluralize(missed, 'packet')} of ${dut.name} never reached it${why}`;
  }
  const overflowed = overflow + dut.nic!.stats().tx.dropped.overflow;
  if (overflowed > 0)
    yield `its overflow policy dropped ${pluralize(overflowed, 'packet')}. If it may, set should.drop`;
}

/** Reports frames that the app edited after `forward`, or that the driver dropped as invalid. */
export function* misusedSends({ name, nic, log }: Dut): Generator<string> {
  if (log.editedAfterForward > 0)
    yield `it edited ${pluralize(log.editedAfterForward, 'packet')} after forward(), while the device had them`;
  const { invalid } = nic!.stats().tx.dropped;
  if (invalid > 0)
    yield `${name} left out ${pluralize(invalid, 'frame')} as too short, too long or merged. If it may, set should.drop`;
}

/** Reports repeated subscriptions to one stream, which are a likely cause of duplicate output. */
export function* doubleSubscriptions(dut: Dut): Generator<string> {
  const pipelines = subscriptionsOf(dut).filter(({ receives }) => receives);
  for (const [what, count] of countEach(pipelines.map(describe)))
    if (count > 1)
      yield `it has subscribed ${count} times to ${what}. A subscription lives through resets`;
}

export function* leakedSubscriptions(dut: Dut): Generator<string> {
  for (const [what, count] of countEach(subscriptionsOf(dut).map(describe)))
    yield `after it was stopped, it still had ${pluralize(count, 'subscription')} to ${what}`;
}

/** Whether a host or a bridge that the app opened is still subscribed to the NIC. */
export function hasOpenHost(dut: Dut): boolean {
  return subscriptionsOf(dut).some(({ site }) => site.passedThrough('host'));
}

export function* leakedBursts({ log }: Dut): Generator<string> {
  for (const [site, count] of countEach([...log.retained].map(String)))
    yield `it never released ${pluralize(count, 'burst')} from retain()${site}`;
}

export function hasEverSubscribed(dut: Dut): boolean {
  return dut.log.lastEnded !== undefined || subscriptionsOf(dut).some(({ receives }) => receives);
}

/** Describes frames that the device or the driver discarded, such as " (3 filtered, 2 tooLong)". */
export function describeLosses({ core, nic }: Dut): string {
  const counts = Object.entries({ ...core.stats().dropped, filtered: nic!.stats().rx.filtered });
  const losses = counts.flatMap(([why, count]) => (count > 0 ? `${count} ${why}` : []));
  return losses.length > 0 ? ` (${losses.join(', ')})` : '';
}

function subscriptionsOf({ log }: Dut): SubscriptionRecord[] {
  return [...log.subscriptions].filter(({ by }) => by === 'app');
}

function describeLastEnded({ log: { lastEnded: ended } }: Dut): string | undefined {
  if (ended === undefined) return undefined;
  const { at, state, thrown } = ended;
  const how = thrown
    ? `on ${describeError(thrown.error)}`
    : `while the NIC was ${state}, by an unsubscribe or an operator such as takeUntil`;
  return `its subscription to ${describe(ended)} ended at ${at} ms, ${how}`;
}

function describe({ stream, site }: SubscriptionRecord): string {
  return `${stream}${String(site)}`;
}
