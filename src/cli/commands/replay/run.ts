import type { Nic } from '../../../entries/gvnic.js';
import { openDevice, type OpenedNic } from '../../shared/device.js';
import { CommandError } from '../../shared/errors.js';
import { compileFilterFlag } from '../../shared/common-flags.js';
import { onInterrupt } from '../../shared/signals.js';
import { formatCount, print, printJson, printNote, showProgress } from '../../shared/output.js';
import { RxCollector } from '../../../devtools/replay/collector.js';
import { describeReplay } from './summary-text.js';
import { StopController } from '../../../devtools/replay/stop-controller.js';
import { checkFiles, checkKeepTimes, type ReplayFlags } from './flags.js';
import { OriginalTimes } from '../../../devtools/replay/original-times.js';
import { openOutFile, type OutFile } from '../../../devtools/replay/out-file.js';
import type { Pace } from '../../../devtools/replay/pacer.js';
import { Playback } from '../../../devtools/replay/playback.js';
import { runReplay } from '../../../devtools/replay/run.js';
import { editorOf } from '../../../devtools/replay/editor.js';
import { replaySummaryOf, type ReplaySummary } from './summary.js';

export async function replay(files: readonly string[], flags: ReplayFlags): Promise<void> {
  const { toStdout } = checkFiles(files, flags);
  if (flags.keepTimes) checkKeepTimes(flags);
  const stop = new StopController();
  const summary = await openAndReplay(files, toStdout ? { ...flags, out: '-' } : flags, stop);
  const { failure } = stop;

  if (stop.inputFailed) {
    // Bad input gives no result on standard output, but the user must still learn what was sent.
    if (summary.read > 0) await printNote(describeReplay(summary));
  } else if (toStdout) {
    // Print no summary if the reader of the pipe has exited, as `head` does.
    if (!isCausedByClosedPipe(failure)) await printNote(describeReplay(summary));
  } else {
    const printing = flags.json ? printJson(summary) : print(describeReplay(summary));
    await printing.catch((error: Error) => Promise.reject(failure ?? error));
  }
  if (failure) throw failure;
  checkOutcome(summary);
}

/** Rejects only if the replay cannot start. Later failures are recorded in `stop`. */
async function openAndReplay(
  files: readonly string[],
  flags: ReplayFlags,
  stop: StopController,
): Promise<ReplaySummary> {
  const times = flags.keepTimes ? new OriginalTimes() : undefined;
  // Open the captures first and --out last, so that an early error leaves device and file alone.
  const playback = await Playback.open({
    files,
    loop: flags.loop,
    count: flags.count,
    resetEvery: flags.resetEvery,
    pace: paceOf(flags),
    filter: await compileFilterFlag(flags),
    times,
    stop,
  });
  let device: OpenedNic | undefined;
  let out: OutFile | undefined;
  try {
    device = await openDevice(flags, {
      sends: true,
      // With offloads off, a listener on a TAP sees the same frames that a cable would carry.
      offloads: false,
      // A slow --out can stall the loopback for any length of time, which is not a TX timeout.
      nicOnModel: { txTimeoutMs: Infinity },
    });
    onInterrupt(() => stop.interrupt());
    if (flags.out !== undefined) out = await openOutFile(flags.out);
    const { nic } = device;
    const { info } = nic;
    const edit = editorOf(flags, info.mac);
    const collector = new RxCollector(device, out?.writer, times);
    const parts = { device, playback, edit, collector, stop, limitSeconds: flags.seconds };
    const hideProgress = showProgress(() => describeProgress(playback, nic));
    const result = await runReplay(parts).finally(hideProgress);
    if (stop.inputFailed) await out?.discard();
    else await out?.close().catch((error: unknown) => stop.fail(error));
    return replaySummaryOf({ info, device, playback, result, out, stop });
  } catch (error) {
    stop.fail(error);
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

function isCausedByClosedPipe(error: Error | undefined): boolean {
  return (error?.cause as NodeJS.ErrnoException | undefined)?.code === 'EPIPE';
}

/** Fails the command if the model recorded a protocol violation, or the loopback lost frames. */
function checkOutcome({ received, dropped, detail }: ReplaySummary): void {
  const { violations, transmitted, wire } = detail;
  const [first] = violations;
  if (first) {
    throw new CommandError(
      `The driver broke the device's protocol, which is a bug in gvnic. Violations: ${formatCount(violations.length)}, starting with ${first.name} (${first.detail}).`,
    );
  }
  if (wire === 'loopback' && transmitted !== null && transmitted !== received + dropped) {
    throw new CommandError(
      `${formatCount(transmitted)} frames left, but ${formatCount(received + dropped)} were received or dropped, which is a bug in gvnic.`,
    );
  }
}

function describeProgress({ progress, read }: Playback, nic: Nic): string {
  const { tx, rx, resets } = nic.stats();
  const percent = progress === undefined ? '' : `${Math.floor(progress * 100)}%  `;
  return `${percent}read ${formatCount(read)}  sent ${formatCount(tx.sent)}  received ${formatCount(rx.packets)}  resets ${formatCount(resets)}`;
}
