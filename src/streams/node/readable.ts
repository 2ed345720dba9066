import { Readable } from 'node:stream';
import { Subscription, type Observable } from 'rxjs';
import { toError } from '../../util/errors.js';
import { Fifo } from '../../util/fifo.js';
import type { Settleable } from '../backpressure/claim.js';
import { ConsumerQueue } from '../backpressure/consumer-queue.js';
import {
  checkConsumerArguments,
  resolvePolicy,
  type OverflowOptions,
} from '../backpressure/policy.js';
import { fromIterable } from '../from-iterable.js';
import { interruptible, withInterop } from '../interop.js';

/**
 * An observable as a Readable in object mode. It subscribes at once, holds its source back while
 * it is not read, and unsubscribes when it is destroyed, even if the source is silent.
 *
 * @example
 * await pipeline(toReadable(nic.packets$), transform, destination);
 */
export function toReadable<T>(source: Observable<T>, options: OverflowOptions = {}): Readable {
  checkConsumerArguments('toReadable', source, options);
  const queue = new ConsumerQueue<T>(resolvePolicy('toReadable', options));
  const subscription = new Subscription();
  /** Of the last values that were pushed, some of which the stream may still have in its buffer. */
  const pushed = new Fifo<Settleable | undefined>();
  let wanted = false;
  let flowing = false;
  let end: (() => void) | undefined;

  const settleRead = (): void => {
    while (pushed.length > stream.readableLength) pushed.shift()?.take();
  };
  const flow = (): void => {
    // `shift` can bring more values at once, which must not overtake this one.
    if (flowing) return;
    flowing = true;
    try {
      while (wanted && queue.length > 0) {
        wanted = false;
        const { value, claim } = queue.shift();
        pushed.push(claim);
        if (stream.push(value)) wanted = true;
        settleRead();
      }
    } finally {
      flowing = false;
    }
    if (queue.length === 0) end?.();
  };
  const leave = (): void => {
    subscription.unsubscribe();
    settleRead();
    for (const claim of pushed.drain()) claim?.leave('unsubscribed');
    queue.abandon();
  };
  const stream = new Readable({
    objectMode: true,
    read() {
      wanted = true;
      flow();
    },
    destroy(error, done) {
      leave();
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
      leave();
      // The end of the stream is what wakes a `next` that waits.
      if (!stream.destroyed && !stream.readableEnded) stream.push(null);
    });
  return withInterop(stream, () => fromIterable(stream));
}
