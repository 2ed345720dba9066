// Random pipelines, from a NIC to a consumer that stalls, through resets and link flaps.
import fc from 'fast-check';
import { formats } from 'gvnic';
import * as rx from 'rxjs';
import { expect, test } from 'vitest';
import { range } from '../../support/frames.js';
import {
  consumers,
  sharings,
  sources,
  stages,
  upsets,
  values,
  WAITING,
} from './pipelines/parts.js';
import { FIRST, frameOf, openWorld } from './pipelines/world.js';

const RUNS = Number(process.env.GVNIC_PIPELINES ?? 60);
const SEED = Number(process.env.GVNIC_SEED ?? 12);
/** A counterexample, as a failure prints it, to run first. */
const EXAMPLES = process.env.GVNIC_PIPELINE ? [JSON.parse(process.env.GVNIC_PIPELINE)] : [];
/** Subjects or a relay hide the NIC from a consumer whose values come from endless inner sources. */
const HIDDEN_OUTER_SOURCES = [
  { source: 'concat', middle: ['mergeMap of iterables', 'connect', 'mergeMap of iterables'] },
  {
    source: 'packets$',
    sharing: 'a Subject',
    middle: ['mapAsync on windows', 'mergeMap of iterables'],
  },
  { source: 'connectable', middle: ['mergeMap of iterables', 'share, monitor last'] },
  {
    source: 'share, after a monitor',
    middle: ['delayWhen', 'shareReplay', 'mergeMap of iterables'],
  },
].map((plan) => [
  {
    format: 'dqo-rda',
    queues: 1,
    value: 'packets',
    sharing: 'unshared',
    consumer: 'sendAll',
    flood: 0,
    before: [],
    during: [],
    ...plan,
  },
]);
const LIMIT = 300;
/** The manual's cap on what a consumer takes beyond its limit. */
const CAP = 131_072;

const total = (counts) => Object.values(counts).reduce((sum, count) => sum + count, 0);
const isShare = (stage) => stage.startsWith('share');
const isTimer = (stage) => /promises|delay|observeOn|bufferTime|on windows/.test(stage);
const hasInnerSources = (stage) => /iterables|mapAsync in each/.test(stage);

/** Whether a notifier lies between two Subjects, where it cannot be told from a source that feeds. */
const hidesNotifier = (middle) => middle.includes('takeUntil, shared') && middle.some(isShare);

/** The pipelines for which the manual says that a switch away from a shared source is not seen. */
function hidesSwitch(middle) {
  const beforeGroups = middle
    .slice(0, middle.lastIndexOf('groupBy, and mapAsync in each') + 1)
    .slice(0, -1);
  return (
    middle.some(isShare) ||
    (beforeGroups.some(isTimer) && beforeGroups.some((each) => each.includes('mapAsync')))
  );
}

/** The pipelines for which the manual says that a guess misses the source, or finds a wrong one. */
function needsSources({ source, value, middle, sharing }) {
  const isDelayed = middle.some((each) => isTimer(each) || hasInnerSources(each));
  const startsLate = /subscribeOn|concat|catchError/.test(source);
  const isMistakenForLeft = middle.includes('connect') && sharing !== 'unshared';
  const isSharedLate =
    /share|connectable/.test(source) ||
    (startsLate && middle.some((each) => isShare(each) || each === 'connect'));
  const isHidden =
    isSharedLate ||
    isMistakenForLeft ||
    middle.includes('groupBy, and mapAsync in each') ||
    hidesNotifier(middle);
  if (hidesNotifier(middle) && middle.some(hasInnerSources)) return true;
  return value === 'copies' && isDelayed && isHidden;
}

/** How many of the NIC's packets may be in memory while the consumer is stalled. */
function boundOf({ queues }, built) {
  // TX has a ring and a queue of its own.
  const perQueue = built.reduce((sum, [, slack = 0]) => sum + slack, WAITING + 64 + 16);
  // Each RX queue is held only once one of its own packets has come through the stages.
  return perQueue * (built.length > 0 ? queues : 1);
}

function countPackets(nic) {
  const bystander = { heard: 0 };
  nic.packets$.subscribe(() => bystander.heard++);
  return bystander;
}

async function run(plan) {
  const { source, value, middle, consumer, flood } = plan;
  const world = await openWorld(plan.format, plan.queues);
  const { clock, model, nic, second, control, output, got, injected, pour } = world;
  const named = plan.named || needsSources(plan);
  world.options = { limit: LIMIT, ...(named && { sources: [nic] }) };

  const sharing = hidesSwitch(middle) ? 'unshared' : plan.sharing;
  const second$ = sharings[sharing](second.packets$);
  const takesSecond$ = new rx.BehaviorSubject(true);
  const flood$ = new rx.Subject();
  const built = middle.map((name) => stages[name](world));
  const pipeline$ = rx
    .merge(
      sources[source](world).pipe(values[value]),
      takesSecond$.pipe(rx.switchMap((on) => (on ? second$ : rx.EMPTY))),
    )
    .pipe(...built.map(([operator]) => operator), rx.mergeWith(flood$));
  let dropped = 0;
  const lossy = flood > 0 && { overflow: 'drop-newest', onDrop: () => dropped++ };
  const done = consumers[consumer](pipeline$, { ...world.options, ...lossy }, world);
  let failure;
  done.catch((error) => (failure = error));
  await clock.advance(2);
  // Without a bystander, only consumers get the packets, and a loss would show in the counters.
  const bystanders = [plan.bystander && nic, second, control].map(
    (each) => each && countPackets(each),
  );
  const [onNic, onSecond, onControl] = bystanders;

  const phase = async (names, count) => {
    for (const name of names) {
      await pour(count / 4);
      await upsets[name](world);
      await clock.advance(1);
    }
    await pour(count);
  };
  const gotFrom = (first) => got.filter((n) => n >= first && n < first + 1e6).length;
  const expectNicHeardAll = async (when) => {
    const before = [nic.stats().rx.packets, injected.nic];
    await pour(120);
    const heard = nic.stats().rx.packets - before[0];
    expect(heard, `packets of the feeding NIC, ${when}`).toBe(injected.nic - before[1]);
  };

  await expectNicHeardAll('before the stall');
  await phase(plan.before, 200);
  world.stall();
  const bound = boundOf(plan, built);
  await phase(plan.during, bound + 400);
  const waiting = () => nic.stats().rx.packets - gotFrom(FIRST.nic);
  expect(waiting(), 'packets in memory behind a stalled consumer').toBeLessThanOrEqual(bound);

  takesSecond$.next(false);
  await clock.advance(5);
  const [heardBefore, injectedBefore] = [onSecond.heard, injected.second];
  await pour(400);
  expect(onSecond.heard - heardBefore, 'packets of the NIC that was switched away from').toBe(
    injected.second - injectedBefore,
  );
  expect(onControl.heard, 'packets of the NIC that feeds nothing').toBe(injected.control);
  expect(waiting(), 'packets in memory after the switch').toBeLessThanOrEqual(bound);

  expect(dropped, 'values dropped before the flood').toBe(0);
  for (const n of range(flood)) flood$.next({ data: frameOf(FIRST.flood + n) });
  // A consumer that may have values on their way cannot tell a flood from them.
  const mayBeDelayed = named || built.some(([, slack]) => slack > 0) || hidesNotifier(middle);
  const room = mayBeDelayed ? LIMIT + CAP : LIMIT;
  expect(flood - dropped, 'values of a flood that were taken').toBeLessThanOrEqual(room);
  expect(failure).toBeUndefined();

  world.resume();
  await clock.advance(200);
  expect(nic.snapshot().queues.map(({ rx }) => rx.state)).not.toContain('backpressured');
  await expectNicHeardAll('after the stall');
  for (const subject of [takesSecond$, flood$]) subject.complete();
  await clock.until(nic.close());
  await clock.until(done, 1000);
  await clock.until(Promise.all([second, control, output].map((each) => each.close())));

  const { received, receivedBytes, packets, bytes, dropped: lost } = nic.stats().rx;
  expect(new Set(got).size, 'values that came once').toBe(got.length);
  expect(gotFrom(FIRST.flood)).toBe(flood - dropped);
  if (onNic) expect(onNic.heard).toBe(packets);
  // While the link is down, that pipeline is not subscribed, and only the bystander gets packets.
  const takesAll = !(onNic && source === 'switchMap on the link');
  if (takesAll) expect(gotFrom(FIRST.nic)).toBe(packets);
  else expect(gotFrom(FIRST.nic)).toBeLessThanOrEqual(packets);
  expect(packets + total(lost)).toBe(received);
  expect(received + total(model.stats().dropped)).toBe(injected.nic);
  expect([bytes, receivedBytes]).toEqual([packets, received].map((n) => n * frameOf(0).length));
  expect(model.violations).toEqual([]);
}

const oneOf = (table) => fc.constantFrom(...Object.keys(table));

test(
  'any pipeline keeps memory bounded, holds only what feeds it, and delivers or counts each packet',
  { timeout: RUNS * 5000 },
  async () => {
    const plan = fc.record({
      format: fc.constantFrom(...formats),
      queues: fc.integer({ min: 1, max: 2 }),
      source: oneOf(sources),
      value: oneOf(values),
      sharing: oneOf(sharings),
      middle: fc.array(oneOf(stages), { maxLength: 4 }),
      consumer: oneOf(consumers),
      named: fc.boolean(),
      bystander: fc.boolean(),
      // A flood beyond the cap takes a second, so it is rare.
      flood: fc.oneof({ arbitrary: fc.constantFrom(0, 1000), weight: 99 }, fc.constant(CAP + 1000)),
      before: fc.array(oneOf(upsets), { maxLength: 2 }),
      during: fc.array(oneOf(upsets), { maxLength: 2 }),
    });
    const examples = [...EXAMPLES, ...HIDDEN_OUTER_SOURCES];
    await fc.assert(fc.asyncProperty(plan, run), {
      seed: SEED,
      numRuns: RUNS + examples.length,
      examples,
    });
  },
);
