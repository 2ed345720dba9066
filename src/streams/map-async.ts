import { Observable, type OperatorFunction } from 'rxjs';
import { checkInteger, checkKeys } from '../util/checks.js';
import { Fifo } from '../util/fifo.js';
import { Source, type Claim } from './backpressure/source.js';
import { apart, consumerOf, Feed } from './backpressure/feed.js';
import {
  Inbox,
  overflowKeys,
  resolveOverflow,
  type OverflowOptions,
} from './backpressure/inbox.js';

/** For `mapAsync`. */
export interface MapAsyncOptions extends OverflowOptions {
  /** How many calls may run at once. Default: 1. */
  readonly concurrency?: number | undefined;
}

interface Call<R> {
  claim?: Claim | undefined;
  result?: { value: R };
}

/**
 * Maps values through an async function, keeping their order. While its calls are behind, it holds
 * its source back, where `mergeMap` and `concatMap` would queue without bound.
 */
export function mapAsync<T, R>(
  project: (value: T) => R | PromiseLike<R>,
  options: MapAsyncOptions = {},
): OperatorFunction<T, R> {
  checkKeys('mapAsync', options, [...overflowKeys, 'concurrency']);
  const concurrency = checkInteger('concurrency', options.concurrency ?? 1, 1, 2 ** 20);
  return (source) =>
    new Observable((subscriber) => {
      const policy = resolveOverflow('mapAsync', options);
      const downstream = consumerOf(subscriber);
      const calls = new Fifo<Call<R>>();
      let sourceDone = false;

      const startNext = async (): Promise<void> => {
        const call: Call<R> = {};
        // Take the place in line first: `shift` can bring more values at once.
        calls.push(call);
        const { value, claim } = inbox.shift();
        call.claim = claim;
        // With another consumer to come, a packet has not arrived until that one takes it.
        if (downstream === undefined) claim?.take();
        if (subscriber.closed) claim?.leave();
        try {
          call.result = { value: await apart(() => project(value)) };
        } catch (error) {
          // The application hears of this one.
          claim?.take();
          throw error;
        }
        advance();
      };
      const emit = ({ claim, result }: Call<R>): void => {
        output.beginValue(1, 0, claim?.passOn());
        feed.next(result!.value, output);
        output.endValue();
      };
      const advance = (): void => {
        while (!output.held && calls.peek()?.result) emit(calls.shift()!);
        while (!subscriber.closed && inbox.length > 0 && calls.length < concurrency) {
          startNext().catch((error: unknown) => subscriber.error(error));
        }
        if (sourceDone && calls.length === 0) subscriber.complete();
      };
      const output: Source = new Source({
        onChange: (held) => held || advance(),
        isFedBy: (nic) => inbox.intake.isFedBy(nic),
      });
      const inbox = new Inbox<T>(policy, { downstream, output });
      const feed = new Feed(subscriber, { source: output });

      subscriber.add(
        inbox.fillFrom(source, {
          next: advance,
          error: (error) => subscriber.error(error),
          complete() {
            sourceDone = true;
            advance();
          },
        }),
      );
      return () => {
        for (const { claim } of calls.drain()) claim?.leave();
        inbox.abandon();
      };
    });
}
