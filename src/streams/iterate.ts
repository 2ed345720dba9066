import type { Observable, Subscription } from 'rxjs';
import { subscribingConsumer } from './backpressure/feed.js';
import { checkSource, Inbox, resolveOverflow, type OverflowOptions } from './backpressure/inbox.js';
import { fromIterable } from './from-iterable.js';
import { interruptible, withInterop } from './interop.js';

/**
 * An observable as an async iterator, whose source is held back while the loop body is slow. It
 * subscribes at the first `next`, and unsubscribes as soon as the loop is left.
 */
export function iterate<T>(
  source: Observable<T>,
  options: OverflowOptions = {},
): AsyncGenerator<T, void> {
  let inbox: Inbox<T> | undefined;
  let subscription: Subscription | undefined;
  let end: { error?: unknown } | undefined;
  let wake: (() => void) | undefined;
  const finish = (how: { error?: unknown }): void => {
    end = how;
    wake?.();
  };
  const stop = (): void => {
    subscription?.unsubscribe();
    inbox?.abandon();
    finish({});
  };

  async function* values(): AsyncGenerator<T, void> {
    checkSource('iterate', source, options);
    // A generator that loops over this one may be the source of another consumer.
    inbox = new Inbox(resolveOverflow('for await', options), { downstream: subscribingConsumer() });
    subscription = inbox.fillFrom(source, {
      next: () => wake?.(),
      error: (error) => finish({ error }),
      complete: () => finish({}),
    });
    for (;;) {
      if (inbox.length > 0) {
        const { value, claim } = inbox.shift();
        claim?.take();
        yield value;
      } else if (end === undefined) await new Promise<void>((resolve) => (wake = resolve));
      else if ('error' in end) throw end.error;
      else return;
    }
  }
  const iterator = interruptible(values(), stop);
  return withInterop(iterator, () => fromIterable(iterator));
}
