import { createCapture, type CaptureWriter } from '../../net/capture/index.js';
import { openDevice, type OpenedNic, type DeviceFlags } from '../device.js';
import { dropsOf, total } from '../drops.js';
import { CommandError } from '../errors.js';
import { onInterrupt } from '../interrupt.js';
import { count, print, printJson, printNote, showProgress } from '../output.js';
import { Collector } from './collector.js';
import { Playback } from './playback.js';
import { checkFiles } from './files.js';
import type { Pace } from './pacer.js';
import { describeSummary, type ReplaySummary } from './summary.js';

export interface ReplayFlags extends DeviceFlags {
  readonly out?: string;
  readonly loop: number;
  readonly resetEvery?: number;
  readonly originalTiming?: boolean;
  readonly speed?: number;
  readonly rate?: number;
  readonly json?: boolean;
}

export async function replay(file: string, flags: ReplayFlags): Promise<void> {
  const { out, loop, resetEvery } = flags;
  const { toStdout } = checkFiles(file, flags);
  const stop = new AbortController();
  // The capture first and --out last, so that a refusal disturbs as little as it can.
  const playback = await Playback.open({
    file,
    loop,
    resetEvery,
    pace: paceOf(flags),
    signal: stop.signal,
  });
  let device: OpenedNic | undefined;
  let writer: CaptureWriter | undefined;
  let summary: ReplaySummary;
  try {
    device = await openDevice(flags, {
      // A slow --out holds the loopback back for as long as it likes, and that is no fault.
      nicOnModel: { txTimeoutMs: Infinity },
    });
    onInterrupt(() => stop.abort());
    if (toStdout) writer = await createCapture(process.stdout, { name: 'standard output' });
    else if (out !== undefined) writer = await createCapture(out);
    summary = await pump(playback, device, writer, stop);
    await writer?.close();
  } catch (error) {
    stop.abort();
    await Promise.allSettled([writer?.discard(), device?.close(), playback.close()]);
    throw error;
  }

  if (flags.json) await printJson(summary);
  else await (toStdout ? printNote : print)(describeSummary(summary));
  checkOutcome(summary);
}

function paceOf({ rate, speed, originalTiming }: ReplayFlags): Pace | undefined {
  if (rate !== undefined) return { rate };
  return originalTiming || speed !== undefined ? { speed: speed ?? 1 } : undefined;
}

/** Sends every frame, waits for what comes back, and closes the device. */
async function pump(
  playback: Playback,
  device: OpenedNic,
  writer: CaptureWriter | undefined,
  stop: AbortController,
): Promise<ReplaySummary> {
  const { nic, model } = device;
  const { device: name, format, queues, mtu } = nic.info;
  const dmaBytes = (): number => (model ?? nic).stats().dmaBytes;
  const before = dmaBytes();
  const start = performance.now();
  const collector = new Collector(device, writer);
  // Its error is thrown below, once the playback has stopped.
  collector.done.catch(() => stop.abort());

  const hideProgress = showProgress(() => describeProgress(playback, device));
  try {
    const { sent, unconfirmed, cancelled } = await nic.sendAll(playback.framesFor(nic), {
      invalid: 'drop',
      onDrop: () => playback.countRefusal(),
    });
    const interrupted = stop.signal.aborted;
    await collector.catchUp();
    const after = dmaBytes();
    await nic.close();
    // Before the model closes, which could let go of memory that the driver had leaked.
    const closed = dmaBytes();
    await device.close();
    await collector.done;

    const { rx, resets } = nic.stats();
    const drops = dropsOf(device);
    return {
      read: playback.read,
      skipped: playback.read - playback.frames,
      sent,
      unconfirmed,
      cancelled,
      received: rx.packets,
      dropped: total(drops),
      resets,
      detail: {
        device: name,
        wire: device.wire ?? null,
        format,
        queues,
        mtu,
        skipped: playback.skips,
        segmented: playback.segmented,
        dropped: drops,
        truncated: playback.truncated,
        interrupted,
        transmitted: model?.stats().transmitted ?? null,
        violations: model?.violations ?? [],
        dmaBytes: { before, after, closed },
        seconds: Math.round(performance.now() - start) / 1000,
      },
    };
  } finally {
    hideProgress();
  }
}

function describeProgress({ progress, read }: Playback, { nic }: OpenedNic): string {
  const { tx, rx, resets } = nic.stats();
  const percent = progress === undefined ? '' : `${Math.floor(progress * 100)}%  `;
  return `${percent}read ${count(read)}  sent ${count(tx.sent)}  received ${count(rx.packets)}  resets ${count(resets)}`;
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
