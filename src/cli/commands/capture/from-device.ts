import { catchError, EMPTY, finalize, map, takeUntil, takeWhile } from 'rxjs';
import { burstsOf, mapAsync, type RxBurst } from '../../../entries/gvnic.js';
import type { CapturedFrame, CaptureWriter } from '../../../entries/capture.js';
import { timeNow } from '../../../capture/time.js';
import { writeAll } from '../../../capture/writer.js';
import type { OpenedNic } from '../../shared/device.js';
import { dropsOf } from '../../shared/drops.js';
import { startDeadline, warnIfSilent, type LimitFlags } from '../../shared/limits.js';
import { printNote } from '../../shared/output.js';
import type { Tally } from './summary.js';

export async function captureDevice(
  device: OpenedNic,
  destination: CaptureWriter,
  tally: Tally,
  { write: file, ...flags }: LimitFlags & { readonly write?: string | undefined },
): Promise<void> {
  const { nic, wire } = device;
  const { device: name, format, queues, mtu } = nic.info;
  tally.detail = { device: name, format, queues, mtu };
  const deadline = startDeadline(flags);
  let failure: { error: unknown } | undefined;
  const limit = flags.count ?? Infinity;
  const copy = (burst: RxBurst): CapturedFrame[] => {
    const frames: CapturedFrame[] = [];
    for (let index = 0; index < burst.count && tally.taken < limit; index++) {
      const { seconds, nanoseconds } = timeNow();
      frames.push({ data: burst.packet(index).data, seconds, nanoseconds });
      tally.taken++;
      tally.bytes += burst.length(index);
    }
    return frames;
  };
  const writing = burstsOf(nic)
    .pipe(
      takeUntil(Promise.race([deadline.reached, device.wireEnded])),
      map(copy),
      takeWhile(() => tally.taken < limit, true),
      finalize(() => {
        // What arrives before the start or after the end was not asked for, and is no loss.
        tally.dropped = { ...dropsOf(device), unsubscribed: 0 };
        tally.filtered = nic.stats().rx.filtered;
      }),
      // What came before a failure is often what explains it, so it is written first.
      catchError((error: unknown) => {
        failure = { error };
        return EMPTY;
      }),
      mapAsync((frames) => writeAll(destination, frames), { name: 'capture' }),
    )
    .forEach(() => {});
  const source = wire === undefined ? name : `${name}, wired to ${wire}`;
  const into = file === undefined ? '' : `, into ${file}`;
  void printNote(`Capturing on ${source} (${format})${into}. Ctrl-C stops.`);
  void warnIfSilent(device);
  await writing.finally(deadline.cancel);
  if (failure) throw failure.error;
}
