// The checks that strike the device with a fault in mid-traffic, and wait for the guest to recover.
import { quirkDelayMs } from '../../../model/quirks.js';
import { CheckFailure } from '../result.js';
import { inSeconds, isAnswered } from '../traffic.js';
import { mixedSizes, type Check, type CheckContext } from './check.js';

/** The second fault finds the state that the first recovery left. */
const STRIKES = 2;
const LINK_DOWN_MS = 500;
const PROBES_IN_FLIGHT = 8;
const PROBES_AFTER = 64;
/** How many delayed resets in a row are a reset loop. */
const MAX_ECHOES = 2;

const SILENT_RESET_HINT =
  ' A driver that notices a reset only by a TX timeout needs a guest that keeps sending.';

export const checkLinkFlap: Check = async (context) => {
  const { server, traffic } = context;
  for (let strike = 0; strike < STRIKES; strike++) {
    startTraffic(context);
    server.fault({ type: 'link-down' });
    await traffic.probeUntil(() => false, LINK_DOWN_MS);
    server.fault({ type: 'link-up' });
    await awaitAnswer(context, 'the link came back');
    await confirmRecovery(context);
  }
  return `The guest answered again after each of ${STRIKES} losses of the link.`;
};

export const checkRequestedReset: Check = async (context) => {
  const { server, traffic, progress } = context;
  for (let strike = 0; strike < STRIKES; strike++) {
    const { resets } = progress;
    startTraffic(context);
    server.fault({ type: 'request-reset' });
    if (!(await traffic.probeUntil(() => progress.resets > resets)))
      throw new CheckFailure(
        `The device asked for a reset, and the driver did not reset it in ${inSeconds(traffic.timeoutMs)}.`,
      );
    await recoverFromReset(context, 'the driver reset the device');
  }
  return `The driver reset the device at each of ${STRIKES} requests, and the guest answered again.`;
};

export const checkSilentReset: Check = async (context) => {
  for (let strike = 0; strike < STRIKES; strike++) {
    startTraffic(context);
    context.server.fault({ type: 'silent-reset' });
    await recoverFromReset(context, 'the host reset the device', SILENT_RESET_HINT);
  }
  return `The guest answered again after each of ${STRIKES} resets that it was not told of.`;
};

/** Puts frames in the rings for the fault to strike. The guest is free to lose them. */
function startTraffic({ traffic }: CheckContext): void {
  for (const spec of traffic.ofSizes(mixedSizes(PROBES_IN_FLIGHT))) traffic.send(spec);
}

async function awaitAnswer({ traffic }: CheckContext, event: string, hint = ''): Promise<void> {
  if (await traffic.probeUntil((sent) => sent.some(isAnswered))) return;
  throw new CheckFailure(
    `The guest answered nothing for ${inSeconds(traffic.timeoutMs)} after ${event}.${hint}`,
  );
}

/** The guest's stack may hear of the fault late and drop a few more frames, but then no more. */
async function confirmRecovery({ traffic }: CheckContext): Promise<void> {
  await traffic.exchangeWithRetries(traffic.ofSizes(mixedSizes(PROBES_IN_FLIGHT)));
  await traffic.exchange(traffic.ofSizes(mixedSizes(PROBES_AFTER)));
}

async function recoverFromReset(context: CheckContext, event: string, hint = ''): Promise<void> {
  await awaitAnswer(context, event, hint);
  for (let echoes = 1; await doesResetEcho(context); echoes++) {
    if (echoes === MAX_ECHOES)
      throw new CheckFailure(
        'The driver is in a reset loop: each recovery resets a device that is already in reset, and the device answers that with another reset.',
      );
    await awaitAnswer(context, 'a delayed reset', hint);
  }
  await confirmRecovery(context);
}

/** Under `reset-echoes`, a recovery counts only once the delayed reset would have come. */
async function doesResetEcho({ quirks, traffic, progress }: CheckContext): Promise<boolean> {
  if (!quirks.includes('reset-echoes')) return false;
  const { resets } = progress;
  // The model's timer is in this process and was set earlier, so load cannot make it the later one.
  return traffic.probeUntil(() => progress.resets > resets, quirkDelayMs['reset-echoes']);
}
