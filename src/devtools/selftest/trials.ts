// The selftest's trials of one open NIC. Each returns a summary, or throws on failure.
import type { ResetCause } from '../../machines/events.js';
import type { NicEvent } from '../../nic/events.js';
import type { Nic } from '../../nic/nic.js';
import type { NicStats } from '../../nic/stats.js';
import type { Clock } from '../../util/clock.js';
import { sendAndAwait, waitForLink } from './exchange.js';
import { datagramsToSelf, dhcpDiscover } from './frames.js';

export interface TrialContext {
  readonly nic: Nic;
  readonly clock: Clock;
  /** The NIC's events since the open began. The array grows while the trials run. */
  readonly events: readonly NicEvent[];
}

const FRAMES = 1000;
const FRAMES_AFTER_RESET = 16;
/** Long enough for the driver to detect and recover from a reset that no register shows. */
const ANSWER_MS = 8000;
/** The host may reset a healthy device at any time, but more resets than this fail the test. */
const MAX_HOST_RESETS = 2;
/** Signs of a reset by the host. On some devices the only sign is an admin command timeout. */
const HOST_CAUSES: readonly ResetCause[] = ['silent-reset', 'device-requested', 'admin-timeout'];

async function link({ nic, clock }: TrialContext): Promise<string> {
  await waitForLink(nic, clock);
  return 'up';
}

/**
 * Sends the frames, and throws if any is unconfirmed without good reason. The good reasons are a
 * miss completion with no re-injection, and a reset, which can lose all the frames in the ring.
 */
async function sendFrames(
  { nic, events }: TrialContext,
  frames: Iterable<Uint8Array>,
): Promise<{ sent: number; unconfirmed: number }> {
  const [missedBefore, from] = [nic.stats().tx.missed, events.length];
  const { sent, unconfirmed } = await nic.sendAll(frames);
  const atResets = events
    .slice(from)
    .filter((event) => event.type === 'reset')
    .filter(({ cause }) => cause === 'requested' || HOST_CAUSES.includes(cause))
    .reduce((sum, reset) => sum + reset.unconfirmed, 0);
  const explained = Math.min(unconfirmed, atResets + nic.stats().tx.missed - missedBefore);
  const stillSends = async (): Promise<boolean> =>
    atResets > 0 && (await nic.sendAll(datagramsToSelf(nic.info, FRAMES_AFTER_RESET))).sent > 0;
  if (sent + explained < FRAMES || (sent === 0 && !(await stillSends())))
    throw new Error(`the device confirmed ${sent} of ${FRAMES} frames`);
  return { sent, unconfirmed };
}

async function transmit(context: TrialContext): Promise<string> {
  const frames = datagramsToSelf(context.nic.info, FRAMES);
  const { sent, unconfirmed } = await sendFrames(context, frames);
  const rest = unconfirmed > 0 ? `, ${unconfirmed} lost to miss completions or a reset` : '';
  return `${sent} frames confirmed${rest}`;
}

/** Tells a fault of the device from a network without DHCPv4, as far as the counters can. */
function whyNoAnswer(before: NicStats, after: NicStats): string {
  if (after.tx.sent === before.tx.sent)
    return 'The device never confirmed that the discover left, so the fault is in TX or the link';
  const noServer =
    'this network has no DHCPv4 server, as may be so for an IPv6-only NIC. Try a NIC with an IPv4 address';
  const others = after.rx.received - before.rx.received;
  return others > 0
    ? `The discover left and other packets arrived (${others}), so RX works. Most likely ${noServer}`
    : `The discover left, and no packet at all arrived. Either RX does not work, or ${noServer}`;
}

async function receive({ nic, clock }: TrialContext): Promise<string> {
  const request = dhcpDiscover(nic.info);
  const before = nic.stats();
  const answer = await sendAndAwait(nic, clock, request, ANSWER_MS);
  if (answer === undefined) {
    const why = whyNoAnswer(before, nic.stats());
    throw new Error(`nothing answered a DHCP discover in ${ANSWER_MS} ms. ${why}`);
  }
  return Buffer.from(answer).equals(request.frame)
    ? 'a frame came back on a loopback'
    : 'a DHCP server answered';
}

async function resetMidTraffic(context: TrialContext): Promise<string> {
  const { nic } = context;
  let reset: Promise<void> | undefined;
  function* interrupted(): Generator<Uint8Array> {
    for (const [index, frame] of datagramsToSelf(nic.info, FRAMES).entries()) {
      if (index === FRAMES / 2) (reset = nic.reset()).catch(() => {});
      yield frame;
    }
  }
  const { sent, unconfirmed } = await sendFrames(context, interrupted());
  await reset;
  return `${sent} sent, ${unconfirmed} unconfirmed`;
}

/** The causes of unrequested resets, grouped by whether the NIC was running or still starting. */
function unrequestedResets(events: readonly NicEvent[]) {
  const resets = { running: [] as ResetCause[], starting: [] as ResetCause[] };
  let phase: keyof typeof resets = 'starting';
  for (const event of events) {
    if (event.type === 'transition' && event.state !== 'resetting')
      phase = event.state === 'running' ? 'running' : 'starting';
    if (event.type === 'reset' && event.cause !== 'requested') resets[phase].push(event.cause);
  }
  return resets;
}

async function health({ nic, events }: TrialContext): Promise<string> {
  const { rx, tx } = nic.stats();
  const { running, starting } = unrequestedResets(events);
  const byHost = running.filter((cause) => HOST_CAUSES.includes(cause)).length;
  const anomalies = {
    'resets beyond the one asked for': running.length - (byHost > MAX_HOST_RESETS ? 0 : byHost),
    'invalid completions': rx.invalidCompletions + tx.invalidCompletions,
    'malformed packets': rx.dropped.malformed,
  };
  const found = Object.entries(anomalies).filter(([, count]) => count > 0);
  if (found.length > 0)
    throw new Error(found.map(([name, count]) => `${count} ${name}`).join(', '));
  const causes = [...starting, ...running];
  return causes.length > 0
    ? `recovered from stray resets (${causes.join(', ')}), no bad completion`
    : 'no stray reset, no bad completion';
}

export const trials: [string, (context: TrialContext) => Promise<string>][] = [
  ['link', link],
  ['transmit', transmit],
  ['receive', receive],
  ['reset mid-traffic', resetMidTraffic],
  ['receive again', receive],
  ['health', health],
];
