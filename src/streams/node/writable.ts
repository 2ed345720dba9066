import { Writable } from 'node:stream';
import { Observable } from 'rxjs';
import type { Frame } from '../../hw/datapath/frames.js';
import { checkKeys } from '../../util/checks.js';
import { GvnicError } from '../../util/errors.js';
import type { Sender } from '../../nic/queues.js';
import { Source } from '../backpressure/source.js';
import { SourceSubscription } from '../backpressure/subscription.js';
import type { SendAllOptions, SendSummary } from '../tx/send-all.js';

/** A Writable in object mode. Each chunk is one frame, or an array of packets. */
export interface SendStream extends Writable {
  /**
   * Resolves with the count of frames by outcome, once the stream has ended or been destroyed.
   * Rejects if sending fails.
   */
  readonly summary: Promise<SendSummary>;
}

/**
 * Returns a Writable that sends on a NIC, or on one of its TX queues. The stream applies
 * backpressure while TX is full, finishes once every frame has settled, and leaves the NIC open.
 * The options are those of `sendAll`.
 *
 * The stream errors with `invalid-frame` for a frame that cannot be sent, unless `invalid` is
 * `drop`, and with `closed` for a write after the NIC has closed.
 *
 * @example
 * await pipeline(await openCapture('trace.pcap'), toWritable(nic, { invalid: 'drop' }));
 */
export function toWritable(
  sender: Pick<Sender, 'sendAll'>,
  options: Pick<SendAllOptions, 'invalid' | 'onDrop'> = {},
): SendStream {
  if (typeof (sender as Partial<Sender> | undefined)?.sendAll !== 'function')
    throw new GvnicError('invalid-option', 'toWritable takes a NIC, or one of its TX queues.');
  checkKeys('toWritable', options, ['invalid', 'onDrop']);
  let subscription: SourceSubscription<Frame> | undefined;
  let resumeWrites: (() => void) | undefined;
  // Resume in a microtask, so that the next write does not re-enter the TX queue.
  const source = new Source({
    onChange(held) {
      if (held || resumeWrites === undefined) return;
      queueMicrotask(resumeWrites);
      resumeWrites = undefined;
    },
  });
  const frames$ = new Observable<Frame>((subscriber) => {
    subscription = new SourceSubscription(subscriber, source);
  });
  const summary = sender.sendAll(frames$, options);

  const stream = new Writable({
    objectMode: true,
    write(frame: Frame, _encoding, done) {
      if (subscription === undefined || subscription.subscriber.closed) {
        const closed = new GvnicError('closed', 'The NIC closed before the stream had ended.');
        return void summary.then(() => done(closed), done);
      }
      subscription.next(frame, source);
      if (source.held) resumeWrites = done;
      else done();
    },
    final(done) {
      subscription?.subscriber.complete();
      summary.then(() => done(), done);
    },
    destroy(error, done) {
      subscription?.subscriber.complete();
      done(error);
    },
  });
  summary.catch((error: Error) => stream.destroy(error));
  return Object.assign(stream, { summary });
}
