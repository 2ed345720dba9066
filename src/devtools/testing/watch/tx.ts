import { tap } from 'rxjs';
import { flowHash } from '../../../packet/flow-hash.js';
import { supervisorOf } from '../../../nic/open.js';
import type { Sender, TxQueue } from '../../../nic/queues.js';
import { toObservable } from '../../../streams/from-iterable.js';
import type { TxBurst } from '../../../streams/tx/burst.js';
import { isWindow } from '../../../streams/tx/send-all.js';
import { track, type Watcher } from './calls.js';
import type { Call, Submission } from './nic-log.js';
import { fingerprint, wireFramesOf } from './hashes.js';
import { bytesIn } from './rx-recorder.js';

type Lane = Pick<Submission, 'stream' | 'queue'>;

export function watchSender(watcher: Watcher, sender: Sender, queue?: number): Sender {
  const { ledger } = watcher;
  return {
    send(frame) {
      const entries = submit(watcher, wireFramesOf(frame), { queue });
      const noted = sender.send(frame).then((result) => {
        for (const entry of entries) entry.result = result;
        return result;
      });
      return track(watcher, { name: 'send', settled: false }, noted);
    },
    sendAll(source, options) {
      const call: Call = { name: 'sendAll', settled: false, taken: 0 };
      const lane = { stream: ledger.calls.length, queue };
      // Without an Observable, `sendAll` refuses the source in its own words.
      const noted$ = toObservable(source)?.pipe(
        tap((value) => {
          for (const frame of isWindow(value) ? value : [value]) {
            call.taken!++;
            submit(watcher, wireFramesOf(frame), lane);
          }
        }),
      );
      const sending = sender.sendAll(noted$ ?? source, options);
      return track(
        watcher,
        call,
        sending.then((summary) => (call.summary = summary)),
      );
    },
  };
}

export function watchSendBurst(watcher: Watcher, queue: TxQueue): TxQueue['sendBurst'] {
  const { ledger, nic } = watcher;
  const { drops } = supervisorOf('A scenario', nic).queues;
  return (write, tally) => {
    /** The bytes of each frame. Those from `add` are read once they have been written. */
    const frames: Uint8Array[] = [];
    const lent = new Map<number, Uint8Array>();
    // A `send` from inside the callback goes out after the burst.
    const place = ledger.submitted.length;
    const noting = (burst: TxBurst): TxBurst => ({
      bytes: burst.bytes,
      view: burst.view,
      add(length) {
        const offset = burst.add(length);
        if (offset >= 0) frames.push(burst.bytes.subarray(offset, offset + length));
        return offset;
      },
      push: (frame) => burst.push(frame) && frames.push(Uint8Array.from(frame)) > 0,
      forward(received, index) {
        const { invalid } = drops;
        if (!burst.forward(received, index)) return false;
        if (drops.invalid > invalid) return true;
        lent.set(frames.length, bytesIn(received, index));
        return frames.push(bytesIn(received, index).slice()) > 0;
      },
    });
    const count = queue.sendBurst((burst) => write(noting(burst)), tally);
    if (count === 0) return 0;
    const entries = submit(watcher, frames, { queue: queue.index }, place);
    for (const [index, bytes] of lent) ledger.lent.set(entries[index]!, bytes);
    return count;
  };
}

function submit(
  { ledger, by }: Watcher,
  frames: readonly Uint8Array[],
  { stream, queue }: Lane,
  place?: number,
): Submission[] {
  const entries = frames.map((frame) => {
    const print = fingerprint(frame);
    if (by === 'app') ledger.appSent$.next({ print, data: frame });
    return { print, flow: flowHash(frame), stream, queue };
  });
  ledger.submit(entries, place);
  return entries;
}
