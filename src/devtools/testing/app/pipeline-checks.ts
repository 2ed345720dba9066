// Whether the app stays subscribed, gets every packet, and lets go of what it has.
import { describeError } from '../call-site.js';
import type { Dut } from '../dut.js';
import { counted, tally } from '../errors.js';
import type { SubscriptionRecord } from '../watch/nic-log.js';

/** Why some RX queue has no subscriber of the app's, if that is so. */
export function deafness(dut: Dut): string | undefined {
  const { name, nic, ledger } = dut;
  const own = subscriptionsOf(dut).flatMap(({ receives }) => receives ?? []);
  const deaf = nic!.rx.filter(({ index }) => !own.some(({ queue = index }) => queue === index));
  if (deaf.length === 0) return undefined;
  const ending = ledger.lastEnding;
  if (
    own.length > 0 &&
    (ending === undefined || !deaf.some((rx) => ending.receives!.queue === rx.index))
  ) {
    const queues = deaf.map(({ index }) => `${name}.rx[${index}]`).join(', ');
    return `it is not subscribed to ${queues}. burstsOf(${name}) and ${name}.packets$ have every queue`;
  }
  return lastEnding(dut) ?? `it never subscribed to the packets of ${name}`;
}

/** Packets that the driver had for the app, and that the app did not get. */
export function* missedPackets(dut: Dut): Generator<string> {
  const { unsubscribed, overflow } = dut.nic!.stats().rx.dropped;
  const missed = unsubscribed + dut.ledger.receipts.filter(({ reachedApp }) => !reachedApp).length;
  if (missed > 0) {
    const why = deafness(dut) ? '' : `: ${lastEnding(dut) ?? 'they came before it subscribed'}`;
    yield `${counted(missed, 'packet')} of ${dut.name} never reached it${why}`;
  }
  const shed = overflow + dut.nic!.stats().tx.dropped.overflow;
  if (shed > 0)
    yield `its overflow policy dropped ${counted(shed, 'packet')}. If it may, set should.drop`;
}

/** Frames that the app gave to the driver, and that the driver could not take. */
export function* misusedSends({ name, nic, ledger }: Dut): Generator<string> {
  if (ledger.editedAfterForward > 0)
    yield `it edited ${counted(ledger.editedAfterForward, 'packet')} after forward(), while the device had them`;
  const { invalid } = nic!.stats().tx.dropped;
  if (invalid > 0)
    yield `${name} left out ${counted(invalid, 'frame')} as too short, too long or merged. If it may, set should.drop`;
}

/** A likely reason for doing things twice. */
export function* doubleSubscriptions(dut: Dut): Generator<string> {
  const pipelines = subscriptionsOf(dut).filter(({ receives }) => receives);
  for (const [what, count] of tally(pipelines.map(describe)))
    if (count > 1)
      yield `it has subscribed ${count} times to ${what}. A subscription lives through resets`;
}

export function* leftSubscriptions(dut: Dut): Generator<string> {
  for (const [what, count] of tally(subscriptionsOf(dut).map(describe)))
    yield `after it was stopped, it still had ${counted(count, 'subscription')} to ${what}`;
}

export function* leftBursts({ ledger }: Dut): Generator<string> {
  for (const [site, count] of tally([...ledger.retained].map(String)))
    yield `it never released ${counted(count, 'burst')} from retain()${site}`;
}

export function hasListened(dut: Dut): boolean {
  return (
    dut.ledger.lastEnding !== undefined || subscriptionsOf(dut).some(({ receives }) => receives)
  );
}

/** As " (3 filtered, 2 tooLong)", for frames that went no further than the device or the driver. */
export function describeLosses({ core, nic }: Dut): string {
  const counts = Object.entries({ ...core.stats().dropped, filtered: nic!.stats().rx.filtered });
  const losses = counts.flatMap(([why, count]) => (count > 0 ? `${count} ${why}` : []));
  return losses.length > 0 ? ` (${losses.join(', ')})` : '';
}

function subscriptionsOf({ ledger }: Dut): SubscriptionRecord[] {
  return [...ledger.subscriptions].filter(({ by }) => by === 'app');
}

function lastEnding({ ledger: { lastEnding: ending } }: Dut): string | undefined {
  if (ending === undefined) return undefined;
  const { at, state, thrown } = ending;
  const how = thrown
    ? `on ${describeError(thrown.error)}`
    : `while the NIC was ${state}, by an unsubscribe or an operator such as takeUntil`;
  return `its subscription to ${describe(ending)} ended at ${at} ms, ${how}`;
}

function describe({ stream, site }: SubscriptionRecord): string {
  return `${stream}${String(site)}`;
}
