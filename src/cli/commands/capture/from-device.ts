import { catchError, EMPTY, finalize, map, takeUntil, takeWhile } from 'rxjs';
import { burstsOf, mapAsync, type RxBurst } from '../../../entries/gvnic.js';
import type { CapturedFrame, CaptureWriter } from '../../../entries/capture.js';
import { timeNow } from '../../../capture/time.js';
import { writeAll } from '../../../capture/writer.js';
import type { OpenedNic } from '../../shared/device.js';
import { rxDropsByReason } from '../../shared/drops.js';
import { startDeadline, warnIfNoWire, type LimitFlags } from '../../shared/limits.js';
import { printNote } from '../../shared/output.js';
import type { InterfaceCapture } from './from-interface.js';
import type { CaptureCounters } from './summary.js';

export async function captureDevice(
  device: OpenedNic,
  destination: CaptureWriter,
  counters: CaptureCounters,
  { write: file, ...flags }: LimitFlags & { readonly write?: string | undefined },
  live?: InterfaceCapture,
): Promise<void> {
  const { nic, wire } = device;
  const { device: name, format, queues, mtu } = nic.info;
  counters.detail = { device: name, format, queues, mtu };
  const deadline = startDeadline(flags);
  let failure: { error: unknown } | undefined;
  const limit = flags.count ?? Infinity;
  const copy = (burst: RxBurst): CapturedFrame[] => {
    const frames: CapturedFrame[] = [];
    for (let index = 0; index < burst.count && counters.taken < limit; index++) {
      const { seconds, nanoseconds } = live?.nextTime(burst.queue) ?? timeNow();
      if (live?.filter && !burst.matches(index, live.filter)) {
        counters.filtered++;
        continue;
      }
      frames.push({ data: burst.packet(index).data, seconds, nanoseconds });
      counters.taken++;
      counters.bytes += burst.length(index);
    }
    return frames;
  };
  live?.skipEarlierPackets(nic);
  const writing = burstsOf(nic)
    .pipe(
      takeUntil(Promise.race([deadline.reached, device.wireEnded])),
      map(copy),
      takeWhile(() => counters.taken < limit, true),
      finalize(() => {
        // Frames that arrive before or after the capture (`unsubscribed`) are not counted as lost.
        counters.dropped = { ...rxDropsByReason(device), unsubscribed: 0 };
        counters.filtered += live?.filtered ?? nic.stats().rx.filtered;
      }),
      // Write the packets from before a failure first, because they often explain it.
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
  void warnIfNoWire(device);
  await writing.finally(deadline.cancel);
  if (failure) throw failure.error;
}
