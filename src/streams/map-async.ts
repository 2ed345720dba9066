import { Observable, type OperatorFunction } from 'rxjs';
import { checkInteger, checkKeys } from '../util/checks.js';
import { Fifo } from '../util/fifo.js';
import { weightOf } from './backpressure/bounded-queue.js';
import type { ClaimHandle } from './backpressure/claim.js';
import { pipelineWatcherOf } from './backpressure/consumer-gate.js';
import { ConsumerQueue } from './backpressure/consumer-queue.js';
import { overflowKeys, resolvePolicy, type OverflowOptions } from './backpressure/policy.js';
import { Source } from './backpressure/source.js';
import { consumerOf, outsideEmission, SourceSubscription } from './backpressure/subscription.js';

/** The options of `mapAsync`. */
export interface MapAsyncOptions extends OverflowOptions {
  /** How many calls may run at once, from 1 to 1,048,576. Default: 1. */
  readonly concurrency?: number | undefined;
}

interface PendingCall<R> {
  claim?: ClaimHandle | undefined;
  result?: { value: R };
}

/**
 * An RxJS operator that maps each value through an async function, and emits the results in the
 * order of the input. It pauses its source when the calls fall behind, whereas `mergeMap` and
 * `concatMap` would queue without bound.
 *
 * The stream errors if `project` throws or rejects. It errors with `overflow` if its source is not
 * paused, and more than `limit` values wait.
 */
export function mapAsync<T, R>(
  project: (value: T) => R | PromiseLike<R>,
  options: MapAsyncOptions = {},
): OperatorFunction<T, R> {
  checkKeys('mapAsync', options, [...overflowKeys, 'concurrency']);
  const concurrency = checkInteger('concurrency', options.concurrency ?? 1, 1, 2 ** 20);
  return (source) =>
    new Observable((subscriber) => {
      const policy = resolvePolicy('mapAsync', options);
      const downstream = consumerOf(subscriber);
      const calls = new Fifo<PendingCall<R>>();
      let sourceDone = false;

      const startNext = async (): Promise<void> => {
        const call: PendingCall<R> = {};
        // Queue the call first to keep the order, since `shift` can deliver more values at once.
        calls.push(call);
        const { value, claim } = queue.shift();
        call.claim = claim;
        if (downstream === undefined || subscriber.closed) claim?.consume();
        const result = await outsideEmission(() => project(value));
        call.result = { value: result };
        // A value that is returned unchanged keeps its claim, since the next consumer may drop it.
        if ((result as unknown) !== value) claim?.consume();
        advance();
      };
      const emit = ({ claim, result }: PendingCall<R>): void => {
        claim?.addSubscription();
        subscription.next(result!.value, output, weightOf(result!.value));
        claim?.release();
      };
      const advance = (): void => {
        while (!output.held && calls.peek()?.result) emit(calls.shift()!);
        while (!subscriber.closed && queue.length > 0 && calls.length < concurrency) {
          startNext().catch((error: unknown) => subscriber.error(error));
        }
        if (sourceDone && calls.length === 0) subscriber.complete();
      };
      const output: Source = new Source({
        onChange: (held) => held || advance(),
        isFedBy: (nic) => queue.gate.isFedBy(nic),
      });
      const outer = downstream ?? pipelineWatcherOf(subscriber);
      const queue = new ConsumerQueue<T>(policy, { downstream, output, outer });
      const subscription = new SourceSubscription(subscriber, output);

      subscriber.add(
        queue.fillFrom(source, {
          next: advance,
          error: (error) => subscriber.error(error),
          complete() {
            sourceDone = true;
            advance();
          },
        }),
      );
      return () => {
        for (const { claim, result } of calls.drain()) {
          // A call that is running, or has thrown, has handled its packet.
          if (result) claim?.release('unsubscribed');
          else claim?.consume();
        }
        queue.abandon();
      };
    });
}
