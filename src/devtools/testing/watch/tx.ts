import { tap } from 'rxjs';
import { flowHash } from '../../../packet/flow-hash.js';
import { supervisorOf } from '../../../nic/open.js';
import type { Sender, TxQueue } from '../../../nic/queues.js';
import { toObservable } from '../../../streams/from-iterable.js';
import type { RxBurst } from '../../../streams/rx/burst.js';
import type { TxBurst } from '../../../streams/tx/burst.js';
import { isWindow } from '../../../streams/tx/send-all.js';
import { trackCall, type WatchContext } from './calls.js';
import type { CallRecord, SubmittedFrame } from './nic-log.js';
import { contentHash, wireFramesOf } from './hashes.js';
import { burstFrameBytes } from './rx-recorder.js';

type TxRoute = Pick<SubmittedFrame, 'stream' | 'queue'>;

export function watchSender(watcher: WatchContext, sender: Sender, queue?: number): Sender {
  const { log } = watcher;
  return {
    send(frame) {
      const entries = submit(watcher, wireFramesOf(frame), { queue });
      const noted = sender.send(frame).then((result) => {
        for (const entry of entries) entry.result = result;
        return result;
      });
      return trackCall(watcher, { name: 'send', settled: false }, noted);
    },
    sendAll(source, options) {
      const call: CallRecord = { name: 'sendAll', settled: false, taken: 0 };
      const route = { stream: log.calls.length, queue };
      // Pass an invalid source on unchanged, so that `sendAll` rejects it with its own error.
      const noted$ = toObservable(source)?.pipe(
        tap((value) => {
          for (const frame of isWindow(value) ? value : [value]) {
            call.taken!++;
            submit(watcher, wireFramesOf(frame), route);
          }
        }),
      );
      const sending = sender.sendAll(noted$ ?? source, options);
      const noted = sending.then((summary) => (call.summary = summary));
      return trackCall(watcher, call, noted);
    },
  };
}

export function watchSendBurst(watcher: WatchContext, queue: TxQueue): TxQueue['sendBurst'] {
  const { log, nic } = watcher;
  const { drops } = supervisorOf('A scenario', nic).queues;
  return (write, tally) => {
    /** The bytes of each frame. `add` stores a view, which is read after the caller fills it. */
    const frames: Uint8Array[] = [];
    /** The indexes of the frames that leave with their checksums filled in. */
    const filled: number[] = [];
    const forwardedBuffers = new Map<number, Uint8Array>();
    // A `send` from inside the callback goes out after the burst.
    const position = log.submitted.length;
    const recordForward = (received: RxBurst, index: number, fills = false): void => {
      if (fills) filled.push(frames.length);
      else forwardedBuffers.set(frames.length, burstFrameBytes(received, index));
      frames.push(burstFrameBytes(received, index).slice());
    };
    const recordingBurst = (burst: TxBurst): TxBurst => ({
      bytes: burst.bytes,
      view: burst.view,
      add(length, offloads) {
        const offset = burst.add(length, offloads);
        if (offset >= 0) frames.push(burst.bytes.subarray(offset, offset + length));
        if (offset >= 0 && offloads?.fillChecksums) filled.push(frames.length - 1);
        return offset;
      },
      push(frame, offloads) {
        if (!burst.push(frame, offloads)) return false;
        if (offloads?.fillChecksums) filled.push(frames.length);
        return frames.push(Uint8Array.from(frame)) > 0;
      },
      forward(received, index, offloads) {
        const { invalid } = drops;
        if (!burst.forward(received, index, offloads)) return false;
        if (drops.invalid === invalid) recordForward(received, index, offloads?.fillChecksums);
        return true;
      },
      forwardAll(received, start = 0, end = received?.count) {
        // A range that is empty or wrong is passed on whole, so that the driver checks it.
        const isWhole = Number.isInteger(end) && start < end && end <= received?.count;
        if (!isWhole) return burst.forwardAll(received, start, end);
        // One packet at a time shows which of them the driver skips.
        for (let index = start; index < end; index++) {
          const { invalid } = drops;
          if (burst.forwardAll(received, index, index + 1) === index) return index;
          if (drops.invalid === invalid) recordForward(received, index);
        }
        return end;
      },
    });
    const count = queue.sendBurst((burst) => write(recordingBurst(burst)), tally);
    if (count === 0) return 0;
    for (const index of filled)
      frames[index] = wireFramesOf({ data: frames[index]!, fillChecksums: true })[0]!;
    const entries = submit(watcher, frames, { queue: queue.index }, position);
    for (const [index, bytes] of forwardedBuffers) log.forwardedBuffers.set(entries[index]!, bytes);
    return count;
  };
}

function submit(
  { log, by }: WatchContext,
  frames: readonly Uint8Array[],
  { stream, queue }: TxRoute,
  position?: number,
): SubmittedFrame[] {
  const entries = frames.map((frame) => {
    const hash = contentHash(frame);
    if (by === 'app') log.appSent$.next({ hash, data: frame });
    return { hash, flow: flowHash(frame), stream, queue };
  });
  log.submit(entries, position);
  return entries;
}
