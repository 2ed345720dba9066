import { tap, type Observable } from 'rxjs';
import { systemClock } from '../base/clock.js';
import { checkSource, Inbox, type OverflowOptions } from './inbox.js';
import { subscribeFrom } from './valve.js';

/**
 * An observable as an async iterator, whose source is held back while the loop body is slow. It
 * subscribes at the first `next`. Values that are waiting when the loop ends early are let go.
 */
export async function* iterate<T>(
  source: Observable<T>,
  options: OverflowOptions = {},
): AsyncGenerator<T, void> {
  checkSource('iterate', source, options);
  const inbox = new Inbox<T>(options);
  let end: { error?: unknown } | undefined;
  let wake: (() => void) | undefined;
  const finish = (how: { error?: unknown }): void => {
    end = how;
    wake?.();
  };
  const subscription = subscribeFrom(
    { valve: inbox.valve, clock: systemClock },
    source.pipe(tap((value) => inbox.push(value))),
    { next: () => wake?.(), error: (error) => finish({ error }), complete: () => finish({}) },
  );
  try {
    for (;;) {
      if (inbox.length > 0) yield inbox.shift();
      else if (end === undefined) await new Promise<void>((resolve) => (wake = resolve));
      else if ('error' in end) throw end.error;
      else return;
    }
  } finally {
    subscription.unsubscribe();
  }
}
