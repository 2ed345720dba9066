import { Observable, tap, type OperatorFunction } from 'rxjs';
import { checkInteger, checkKeys } from '../base/checks.js';
import { Fifo } from '../base/fifo.js';
import { Inbox, overflowKeys, type OverflowOptions } from './inbox.js';
import { apart, downstream, Gate, subscribeFrom } from './valve.js';

/** For `mapAsync`. */
export interface MapAsyncOptions extends OverflowOptions {
  /** How many calls may run at once. Default: 1. */
  readonly concurrency?: number;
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
      const inbox = new Inbox<T>(options);
      const calls = new Fifo<{ result?: { value: R } }>();
      let sourceDone = false;

      const startNext = async (): Promise<void> => {
        const call: { result?: { value: R } } = {};
        // Take the place in line first: `shift` can open the valve, and bring more values at once.
        calls.push(call);
        const value = inbox.shift();
        call.result = { value: await apart(() => project(value)) };
        advance();
      };
      const advance = (): void => {
        while (!gate.held && calls.peek()?.result) subscriber.next(calls.shift()!.result!.value);
        while (!subscriber.closed && inbox.length > 0 && calls.length < concurrency) {
          startNext().catch((error: unknown) => subscriber.error(error));
        }
        if (sourceDone && calls.length === 0) subscriber.complete();
      };
      const gate = new Gate(advance);
      subscriber.add(gate.obeyDownstream());

      return subscribeFrom(
        { valve: inbox.valve, clock: downstream().clock },
        source.pipe(tap((value) => inbox.push(value))),
        {
          next: advance,
          error: (error) => subscriber.error(error),
          complete() {
            sourceDone = true;
            advance();
          },
        },
      );
    });
}
