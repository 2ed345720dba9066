// If one of these fails after an upgrade of RxJS, it has changed a private field. Backpressure then
// loses track of its sources, and only src/util/rxjs-internals.ts needs mending.
import { execFileSync } from 'node:child_process';
import * as rx from 'rxjs';
import { expect, test } from 'vitest';
import {
  beforeNextValue,
  belongsToOperator,
  chainOf,
  findSubjectSubscribers,
  observerNameOf,
  rxjsDateProvider,
} from '../../../src/util/rxjs-internals.js';

const changed = (field) =>
  `RxJS has changed its private field ${field}. Mend src/util/rxjs-internals.ts`;

/** The subscriber that the start of a pipeline gets, and the one that `subscribe` returns. */
function subscribeThrough(operators, observer = {}) {
  let first;
  const source = new rx.Observable((subscriber) => void (first = subscriber));
  const last = source.pipe(...operators).subscribe(observer);
  return { first, last };
}

test('each subscriber leads to the next by `destination`', () => {
  const { first, last } = subscribeThrough([rx.map(String), rx.filter(Boolean)]);
  const chain = chainOf(first);
  expect([chain.length, chain.at(-1) === last], changed('destination')).toEqual([3, true]);
});

test('the last subscriber has the observer as `partialObserver`', () => {
  const { first } = subscribeThrough([rx.map(String)], function store() {});
  expect(observerNameOf(first), changed('partialObserver')).toBe('store');
});

test("an operator's subscriber handles values by its own `_next`", () => {
  const seen = [];
  const { first, last } = subscribeThrough([rx.map(String)], (value) => seen.push(value));
  expect([first, last].map(belongsToOperator), changed('_next')).toEqual([true, false]);
  beforeNextValue(first, () => seen.push('before'));
  first.next(1);
  first.next(2);
  expect(seen, changed('_next')).toEqual(['before', '1', '2']);
});

test('subscriptions lead upstream by `_finalizers`, to the `initialTeardown` of a Subject', () => {
  const inner$ = new rx.Subject().pipe(rx.mergeWith(rx.NEVER), rx.map(String));
  const last = new rx.BehaviorSubject(0).pipe(rx.switchMap(() => inner$)).subscribe();
  const { subscribers } = findSubjectSubscribers(last, () => false);
  expect(
    subscribers.map((subscriber) => chainOf(subscriber).length),
    changed('_finalizers or initialTeardown'),
  ).toEqual([2, 4]);
});

test('RxJS reads the date from `_timestampProvider`, which takes a `delegate`', () => {
  const provider = rxjsDateProvider();
  expect(provider, changed('_timestampProvider')).toBeDefined();
  provider.delegate = { now: () => 42 };
  const now = rx.asyncScheduler.now();
  provider.delegate = undefined;
  expect(now, changed('delegate')).toBe(42);
});

test('no other source file names those fields', () => {
  const fields =
    'partialObserver|_finalizers|initialTeardown|_timestampProvider|\\._next\\b|link\\.destination';
  const files = execFileSync('grep', ['-rlE', fields, 'src'], { encoding: 'utf8' });
  expect(files).toBe('src/util/rxjs-internals.ts\n');
});
