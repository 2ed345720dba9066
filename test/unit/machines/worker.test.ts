// The worker's statechart, on a simulated clock. test/integration/workers runs it on real threads.
import { workerMachine } from 'gvnic/machines';
import { expect, test } from 'vitest';
import { createActor, SimulatedClock } from 'xstate';

/** A step is an event, a number of milliseconds, or `stall`, after which no heartbeat comes. */
function run(steps) {
  const [clock, done] = [new SimulatedClock(), []];
  let beats = true;
  const machine = workerMachine.provide({
    guards: { hasBeaten: () => beats },
    actions: { endStreams: () => done.push('end'), terminate: () => done.push('terminate') },
  });
  const actor = createActor(machine, { input: { timeoutMs: 1000 }, clock }).start();
  for (const step of steps.split(' ')) {
    if (step === 'stall' || step === 'beat') beats = step === 'beat';
    else if (/^\d/.test(step)) for (let ms = 0; ms < Number(step); ms += 250) clock.increment(250);
    else actor.send({ type: step, why: step });
  }
  const { value, context } = actor.getSnapshot();
  const leafOf = (state) => (typeof state === 'string' ? state : leafOf(Object.values(state)[0]));
  return [leafOf(value), context.failure?.what, ...done].filter(Boolean).join(' ');
}

test.each([
  ['loaded attach 10000', 'attached'],
  ['loaded attach recall', 'recalling'],
  ['loaded attach recall released', 'idle'],
  ['loaded attach attach recall released', 'attached'],
  ['loaded attach attach recall recall released', 'recalling'],
  ['loaded attach recall attach released', 'attached'],
  ['loaded attach dismiss 10000', 'attached'],
  ['loaded attach attach dismiss recall released', 'attached'],
  ['loaded attach dismiss recall released', 'finishing end'],
  ['loaded dismiss exited', 'gone end'],
  ['loaded dismiss threw exited', 'gone threw end terminate'],
  ['loaded dismiss 1000 exited', 'gone end terminate'],
  ['loaded dismiss stall 1000 exited', 'gone hung end terminate'],
  ['dismiss stall 1000 exited', 'gone end terminate'],
  ['loaded attach exited', 'gone exited'],
  ['loaded attach threw exited', 'gone threw terminate'],
  ['loaded attach stall 750 beat 250 stall 750', 'attached'],
  ['loaded attach stall 1000 exited', 'gone hung terminate'],
  ['loaded attach stall 1000 1000', 'stuck hung terminate'],
  ['stall 59750', 'loading'],
  ['60000 exited', 'gone failed-to-load terminate'],
  ['threw exited', 'gone failed-to-load terminate'],
])('%s leads to: %s', (steps, outcome) => {
  expect(run(steps)).toBe(outcome);
});
