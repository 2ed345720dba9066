import { Observable, type OperatorFunction } from 'rxjs';
import { checkInteger, checkKeys } from '../util/checks.js';
import { Fifo } from '../util/fifo.js';
import { weightOf } from './backpressure/bounded-queue.js';
import type { Settleable } from './backpressure/claim.js';
import { pipelineWatcherOf } from './backpressure/consumer-gate.js';
import { ConsumerQueue } from './backpressure/consumer-queue.js';
import { overflowKeys, resolvePolicy, type OverflowOptions } from './backpressure/policy.js';
import { Source } from './backpressure/source.js';
import { consumerOf, outsideEmission, SourceSubscription } from './backpressure/subscription.js';

/** For `mapAsync`. */
export interface MapAsyncOptions extends OverflowOptions {
  /** How many calls may run at once. Default: 1. */
  readonly concurrency?: number | undefined;
}

interface ProjectionCall<R> {
  claim?: Settleable | undefined;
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
      const policy = resolvePolicy('mapAsync', options);
      const downstream = consumerOf(subscriber);
      const calls = new Fifo<ProjectionCall<R>>();
      let sourceDone = false;

      const startNext = async (): Promise<void> => {
        const call: ProjectionCall<R> = {};
        // Take the place in line first: `shift` can bring more values at once.
        calls.push(call);
        const { value, claim } = queue.shift();
        call.claim = claim;
        if (downstream === undefined || subscriber.closed) claim?.take();
        const result = await outsideEmission(() => project(value));
        call.result = { value: result };
        // A value that is returned unchanged goes on to the next consumer, which may yet lose it.
        if ((result as unknown) !== value) claim?.take();
        advance();
      };
      const emit = ({ claim, result }: ProjectionCall<R>): void => {
        claim?.passOn();
        subscription.next(result!.value, output, weightOf(result!.value));
        claim?.leave();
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
          if (result) claim?.leave('unsubscribed');
          else claim?.take();
        }
        queue.abandon();
      };
    });
}
