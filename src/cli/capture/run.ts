import { finalize, map, take, takeUntil, type OperatorFunction } from 'rxjs';
import { writeCapture } from '../../net/capture/index.js';
import { timeNow } from '../../net/capture/time.js';
import { summarize } from '../../net/packet/index.js';
import { mapAsync, type Packet } from '../../index.js';
import { openDevice, type DeviceFlags } from '../device.js';
import { byReason, dropsOf, total } from '../drops.js';
import { UsageError } from '../errors.js';
import { startDeadline, warnIfSilent, type LimitFlags } from '../limits.js';
import { count, print, printJson, printNote, showProgress } from '../output.js';
import { isStandardOutput } from '../replay/files.js';

/** Writes keep their order, so several may be on their way. */
const LINES_IN_FLIGHT = 64;

export interface CaptureFlags extends DeviceFlags, LimitFlags {
  readonly json?: boolean;
}

export async function capture(file: string | undefined, flags: CaptureFlags): Promise<void> {
  const usesStdout = checkOutput(file, flags);
  const device = await openDevice(flags);
  const { device: name, format, queues, mtu } = device.nic.info;
  const deadline = startDeadline(flags);
  const start = performance.now();
  let captured = 0;
  let drops: Record<string, number> = {};

  const writing = device.nic.packets$
    .pipe(
      takeUntil(deadline.reached),
      take(flags.count ?? Infinity),
      // What arrives after the end was not asked for, and is no loss.
      finalize(() => (drops = dropsOf(device))),
      outputFor(file, usesStdout),
    )
    .forEach(() => captured++);
  void printNote(`Capturing on ${name} (${format}). Ctrl-C stops.`);
  void warnIfSilent(device);
  const hideProgress =
    file === undefined ? undefined : showProgress(() => `captured ${count(captured)}`);
  try {
    await writing;
  } finally {
    hideProgress?.();
    deadline.cancel();
    await device.close();
  }

  const dropped = total(drops);
  const seconds = Math.round(performance.now() - start) / 1000;
  if (flags.json) {
    const detail = { device: name, format, queues, mtu, dropped: drops, seconds };
    return printJson({ captured, dropped, detail });
  }
  const losses = dropped > 0 ? `${count(dropped)} dropped: ${byReason(drops)}` : 'none dropped';
  const packets = captured === 1 ? 'packet' : 'packets';
  await (usesStdout ? printNote : print)(
    `Captured ${count(captured)} ${packets} in ${seconds.toFixed(2)} s, ${losses}.`,
  );
}

function outputFor(
  file: string | undefined,
  usesStdout: boolean,
): OperatorFunction<Packet, unknown> {
  if (file === undefined) return printLines();
  return usesStdout
    ? writeCapture(process.stdout, { name: 'standard output' })
    : writeCapture(file);
}

/** Refuses output that cannot work. Says whether packets go to standard output. */
function checkOutput(file: string | undefined, { json }: CaptureFlags): boolean {
  if (file === '') throw new UsageError('A file name cannot be empty.');
  const usesStdout = file === undefined || isStandardOutput(file);
  if (usesStdout && json) {
    throw new UsageError('The packets and --json cannot both use standard output. Name a file.');
  }
  if (usesStdout && file !== undefined && process.stdout.isTTY) {
    throw new UsageError(
      'That would write a capture to the terminal. Pipe it, name a file, or give no file for one line a packet.',
    );
  }
  return usesStdout;
}

/** Prints a line for each packet. A slow reader holds RX back. */
function printLines(): OperatorFunction<Packet, void> {
  return (packets$) =>
    packets$.pipe(
      map((packet) => `${timeOfDay()} ${summarize(packet)}`),
      mapAsync(print, { concurrency: LINES_IN_FLIGHT }),
    );
}

/** Local time, to the microsecond. */
function timeOfDay(): string {
  const { seconds, nanoseconds } = timeNow();
  const microseconds = String(Math.floor(nanoseconds / 1000)).padStart(6, '0');
  return `${new Date(seconds * 1000).toTimeString().slice(0, 8)}.${microseconds}`;
}
