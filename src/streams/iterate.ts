import type { Observable, Subscription } from 'rxjs';
import { Wakeup } from '../util/wakeup.js';
import { ConsumerQueue } from './backpressure/consumer-queue.js';
import {
  checkConsumerArguments,
  resolvePolicy,
  type OverflowOptions,
} from './backpressure/policy.js';
import { subscribingConsumer } from './backpressure/subscription.js';
import { fromIterable } from './from-iterable.js';
import { interruptible, withInterop } from './interop.js';

/**
 * Turns an Observable into an async iterator, and pauses its source while the loop body is slow. It
 * subscribes at the first `next`, and unsubscribes as soon as the loop is left.
 *
 * The loop throws the source's error, or `overflow` if the source is not paused and more than
 * `limit` values wait.
 */
export function iterate<T>(
  source: Observable<T>,
  options: OverflowOptions = {},
): AsyncGenerator<T, void> {
  let queue: ConsumerQueue<T> | undefined;
  let subscription: Subscription | undefined;
  let end: { error?: unknown } | undefined;
  const change = new Wakeup();
  const finish = (how: { error?: unknown }): void => {
    end = how;
    change.wake();
  };
  const stop = (): void => {
    subscription?.unsubscribe();
    queue?.abandon();
    finish({});
  };

  async function* values(): AsyncGenerator<T, void> {
    checkConsumerArguments('iterate', source, options);
    // A generator that loops over this one may be the source of another consumer.
    queue = new ConsumerQueue(resolvePolicy('for await', options), {
      downstream: subscribingConsumer(),
    });
    subscription = queue.fillFrom(source, {
      next: change.wake,
      error: (error) => finish({ error }),
      complete: () => finish({}),
    });
    for (;;) {
      if (queue.length > 0) {
        const { value, claim } = queue.shift();
        claim?.consume();
        yield value;
      } else if (end === undefined) await change.wait();
      else if ('error' in end) throw end.error;
      else return;
    }
  }
  const iterator = interruptible(values(), stop);
  return withInterop(iterator, () => fromIterable(iterator));
}
