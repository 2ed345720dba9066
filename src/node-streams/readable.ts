import { Readable } from 'node:stream';
import { Subscription, tap, type Observable } from 'rxjs';
import { systemClock } from '../base/clock.js';
import { toError } from '../base/errors.js';
import { checkSource, Inbox, type OverflowOptions } from '../streams/inbox.js';
import { subscribeFrom } from '../streams/valve.js';

/**
 * An observable as a Readable in object mode. It subscribes at once, holds its source back while
 * it is not read, and unsubscribes when it is destroyed, even if the source is silent.
 *
 * @example
 * await pipeline(toReadable(nic.packets$), transform, destination);
 */
export function toReadable<T>(source: Observable<T>, options: OverflowOptions = {}): Readable {
  checkSource('toReadable', source, options);
  const inbox = new Inbox<T>(options);
  const subscription = new Subscription();
  let wanted = false;
  let flowing = false;
  let end: (() => void) | undefined;

  const flow = (): void => {
    // `shift` can open the valve and bring more values at once, which must not overtake this one.
    if (flowing) return;
    flowing = true;
    try {
      while (wanted && inbox.length > 0) {
        wanted = false;
        if (stream.push(inbox.shift())) wanted = true;
      }
    } finally {
      flowing = false;
    }
    if (inbox.length === 0) end?.();
  };
  const stream = new Readable({
    objectMode: true,
    read() {
      wanted = true;
      flow();
    },
    destroy(error, done) {
      subscription.unsubscribe();
      done(error);
    },
  });
  subscription.add(
    subscribeFrom(
      { valve: inbox.valve, clock: systemClock },
      source.pipe(tap((value) => inbox.push(value))),
      {
        next: flow,
        error: (error) => stream.destroy(toError(error)),
        complete() {
          end = () => stream.push(null);
          flow();
        },
      },
    ),
  );
  return stream;
}
