import { Readable } from 'node:stream';
import { Subscription, type Observable } from 'rxjs';
import { toError } from '../../util/errors.js';
import { Fifo } from '../../util/fifo.js';
import type { ClaimHandle } from '../backpressure/claim.js';
import { ConsumerQueue } from '../backpressure/consumer-queue.js';
import {
  checkConsumerArguments,
  resolvePolicy,
  type OverflowOptions,
} from '../backpressure/policy.js';
import { fromIterable } from '../from-iterable.js';
import { interruptible, withInterop } from '../interop.js';

/**
 * Turns an Observable into a Readable in object mode. The stream subscribes at once, pauses its
 * source while nobody reads, and unsubscribes when it is destroyed.
 *
 * The stream is destroyed with the source's error, or with `overflow` if the source is not paused
 * and more than `limit` values wait.
 *
 * @example
 * await pipeline(toReadable(nic.packets$), transform, destination);
 */
export function toReadable<T>(source: Observable<T>, options: OverflowOptions = {}): Readable {
  checkConsumerArguments('toReadable', source, options);
  const queue = new ConsumerQueue<T>(resolvePolicy('toReadable', options));
  const subscription = new Subscription();
  /** The claims of the values that were pushed, and that may still be in the stream's buffer. */
  const pushed = new Fifo<ClaimHandle | undefined>();
  let wanted = false;
  let flowing = false;
  let end: (() => void) | undefined;

  const consumeReadClaims = (): void => {
    while (pushed.length > stream.readableLength) pushed.shift()?.consume();
  };
  const flow = (): void => {
    // Prevent re-entry: `shift` can deliver more values, which must not overtake this one.
    if (flowing) return;
    flowing = true;
    try {
      while (wanted && queue.length > 0) {
        wanted = false;
        const { value, claim } = queue.shift();
        pushed.push(claim);
        if (stream.push(value)) wanted = true;
        consumeReadClaims();
      }
    } finally {
      flowing = false;
    }
    if (queue.length === 0) end?.();
  };
  const detach = (): void => {
    subscription.unsubscribe();
    consumeReadClaims();
    for (const claim of pushed.drain()) claim?.release('unsubscribed');
    queue.abandon();
  };
  const stream = new Readable({
    objectMode: true,
    read() {
      wanted = true;
      flow();
    },
    destroy(error, done) {
      detach();
      done(error);
    },
  });
  subscription.add(
    queue.fillFrom(source, {
      next: flow,
      error: (error) => stream.destroy(toError(error)),
      complete() {
        end = () => stream.push(null);
        flow();
      },
    }),
  );

  const iterate = stream[Symbol.asyncIterator].bind(stream);
  stream[Symbol.asyncIterator] = () =>
    interruptible(iterate(), () => {
      detach();
      // End the stream, to wake a `next` call that is waiting.
      if (!stream.destroyed && !stream.readableEnded) stream.push(null);
    });
  return withInterop(stream, () => fromIterable(stream));
}
