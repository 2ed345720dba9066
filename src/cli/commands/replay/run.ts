import type { Nic } from '../../../entries/gvnic.js';
import { openDevice, type OpenedNic, type DeviceFlags } from '../../shared/device.js';
import { CommandError } from '../../shared/errors.js';
import { filterOf, type FilterFlags } from '../../shared/common-flags.js';
import { onInterrupt } from '../../shared/signals.js';
import type { LimitFlags } from '../../shared/limits.js';
import { count, print, printJson, printNote, showProgress } from '../../shared/output.js';
import { Collector } from '../../../devtools/replay/collector.js';
import { describeSummary } from './summary-text.js';
import { Ending } from '../../../devtools/replay/stop-controller.js';
import { checkFiles, checkKeepTimes } from './checks.js';
import { OriginalTimes } from '../../../devtools/replay/original-times.js';
import { openOut, type OutFile } from '../../../devtools/replay/out-file.js';
import type { Pace } from '../../../devtools/replay/pacer.js';
import { Playback } from '../../../devtools/replay/playback.js';
import { pump } from '../../../devtools/replay/run.js';
import { Rewriter, type RewriteFlags } from '../../../packet/rewrite/rewrite.js';
import { summarize, type ReplaySummary } from './summary.js';

export interface ReplayFlags extends DeviceFlags, FilterFlags, LimitFlags, RewriteFlags {
  readonly out?: string;
  readonly keepTimes?: boolean;
  readonly loop: number;
  readonly resetEvery?: number;
  readonly originalTiming?: boolean;
  readonly speed?: number;
  readonly maxGap?: number;
  readonly rate?: number;
  readonly pps?: number;
  readonly mbps?: number;
  readonly precise?: boolean;
  readonly json?: boolean;
}

export async function replay(files: readonly string[], flags: ReplayFlags): Promise<void> {
  const { toStdout } = checkFiles(files, flags);
  if (flags.keepTimes) checkKeepTimes(flags);
  const ending = new Ending();
  const summary = await run(files, toStdout ? { ...flags, out: '-' } : flags, ending);
  const { failure } = ending;

  if (ending.inputFailed) {
    // Bad input gives no result, but what has left must still be told.
    if (summary.read > 0) await printNote(describeSummary(summary));
  } else if (toStdout) {
    // A reader such as `head` has had all that it wanted.
    if (!isClosedPipe(failure)) await printNote(describeSummary(summary));
  } else {
    const printing = flags.json ? printJson(summary) : print(describeSummary(summary));
    await printing.catch((error: Error) => Promise.reject(failure ?? error));
  }
  if (failure) throw failure;
  checkOutcome(summary);
}

/** Rejects only if the run cannot start. Later failures are left in `ending`. */
async function run(
  files: readonly string[],
  flags: ReplayFlags,
  ending: Ending,
): Promise<ReplaySummary> {
  const times = flags.keepTimes ? new OriginalTimes() : undefined;
  // The captures first and --out last, so that a refusal disturbs as little as it can.
  const playback = await Playback.open({
    files,
    loop: flags.loop,
    count: flags.count,
    resetEvery: flags.resetEvery,
    pace: paceOf(flags),
    filter: await filterOf(flags),
    times,
    ending,
  });
  let device: OpenedNic | undefined;
  let out: OutFile | undefined;
  try {
    device = await openDevice(flags, {
      sends: true,
      // Whatever listens on a TAP is to see the frames that a cable would carry.
      offloads: false,
      // A slow --out holds the loopback back for as long as it likes, and that is no fault.
      nicOnModel: { txTimeoutMs: Infinity },
    });
    onInterrupt(() => ending.interrupt());
    if (flags.out !== undefined) out = await openOut(flags.out);
    const { nic } = device;
    const { info } = nic;
    const rewriter = Rewriter.from(flags, info.mac);
    const collector = new Collector(device, out?.writer, times);
    const parts = { device, playback, rewriter, collector, ending, limitSeconds: flags.seconds };
    const hideProgress = showProgress(() => describeProgress(playback, nic));
    const pumped = await pump(parts).finally(hideProgress);
    if (ending.inputFailed) await out?.discard();
    else await out?.close().catch((error: unknown) => ending.fail(error));
    return summarize({ info, device, playback, pumped, out, ending });
  } catch (error) {
    ending.fail(error);
    await Promise.allSettled([out?.discard(), device?.close()]);
    throw error;
  } finally {
    await playback.close();
  }
}

function paceOf(flags: ReplayFlags): Pace | undefined {
  const { pps, rate = pps, mbps, speed, maxGap, originalTiming, precise } = flags;
  if (rate !== undefined) return { rate, precise };
  if (mbps !== undefined) return { mbps, precise };
  if (!originalTiming && !precise && speed === undefined && maxGap === undefined) return undefined;
  return { speed: speed ?? 1, maxGapMs: maxGap && maxGap * 1000, precise };
}

function isClosedPipe(error: Error | undefined): boolean {
  return (error?.cause as NodeJS.ErrnoException | undefined)?.code === 'EPIPE';
}

/** A protocol violation that the model recorded fails the run. */
function checkOutcome({ received, dropped, detail }: ReplaySummary): void {
  const { violations, transmitted, wire } = detail;
  const [first] = violations;
  if (first) {
    throw new CommandError(
      `The driver broke the device's protocol, which is a bug in gvnic. Violations: ${count(violations.length)}, starting with ${first.name} (${first.detail}).`,
    );
  }
  if (wire === 'loopback' && transmitted !== null && transmitted !== received + dropped) {
    throw new CommandError(
      `${count(transmitted)} frames left, but ${count(received + dropped)} were received or dropped, which is a bug in gvnic.`,
    );
  }
}

function describeProgress({ progress, read }: Playback, nic: Nic): string {
  const { tx, rx, resets } = nic.stats();
  const percent = progress === undefined ? '' : `${Math.floor(progress * 100)}%  `;
  return `${percent}read ${count(read)}  sent ${count(tx.sent)}  received ${count(rx.packets)}  resets ${count(resets)}`;
}
