// One queue while the NIC runs. Its stream reports what happens, and this decides what that means.
import { assign, enqueueActions, fromEventObservable, setup } from 'xstate';
import { GvnicError } from '../util/errors.js';
import type { Queue, QueueReport, QueueState } from '../streams/queue.js';
import { driverOf, findBindings } from './bindings.js';
import { errorOf, fault, holdEvent } from './events.js';

export interface QueueInput {
  readonly name: string;
  readonly txTimeoutMs: number;
}

export interface QueueMachineContext extends QueueInput {
  readonly held: boolean;
  /** What the watchdog last found waiting for the device. */
  readonly oldest?: number | undefined;
  /** The `progress` of each consumer that held the queue a timeout ago, and of those reported. */
  readonly holds: readonly string[];
  readonly reported: readonly string[];
}

/** A consumer that holds a queue for this long, and gets nothing done, is reported. */
const HOLD_TIMEOUT_MS = 3000;

function queueOf(scope: { system: object; context: QueueInput }): Queue | undefined {
  return findBindings(scope)?.queues.named(scope.context.name);
}

function stateOf(value: string | { active: string }): QueueState {
  return (typeof value === 'string' ? value : value.active) as QueueState;
}

/** A queue's stream is served for exactly as long as its machine is `active`. */
export const queueMachine = setup({
  types: {
    // Without one, and without a parent, the machine can still be drawn and walked.
    input: {} as QueueInput | undefined,
    context: {} as QueueMachineContext,
    events: {} as QueueReport | { type: 'check' } | { type: 'stop' },
  },
  actors: {
    stream: fromEventObservable<QueueReport, string>((scope) =>
      driverOf(scope).queues.named(scope.input).run(),
    ),
  },
  actions: {
    // An observer, because a machine that is stopped inside its own transition enters no state.
    publishStates(scope) {
      const queue = queueOf(scope);
      const stopped = (): void => queue?.publish('stopped');
      scope.self.subscribe({
        next: ({ value }) => queue?.publish(stateOf(value as string)),
        error: stopped,
        complete: stopped,
      });
    },
    poll: (scope) => queueOf(scope)?.check(),
    noteHeld: assign({ held: ({ event }) => event.type === 'held' }),
    noteOldest: assign({
      oldest: ({ event }) => (event.type === 'checked' ? event.oldest : undefined),
    }),
    noteHolds: assign({
      holds: (scope) =>
        queueOf(scope)
          ?.holds()
          .map(({ progress }) => progress) ?? [],
    }),
    reportStuckHolds: enqueueActions(({ context, system, enqueue }) => {
      const { holds, reported } = context;
      const queue = queueOf({ context, system });
      const stuck = queue?.holds().filter(({ progress }) => holds.includes(progress)) ?? [];
      enqueue.assign({ reported: stuck.map(({ progress }) => progress) });
      // One consumer may hold it along two ways.
      for (const hold of new Map(stuck.map((each) => [each.progress, each])).values()) {
        if (!reported.includes(hold.progress))
          enqueue(() => driverOf({ system }).log(holdEvent(queue!.index, hold, HOLD_TIMEOUT_MS)));
      }
    }),
    reportTimeout: enqueueActions(({ context, system, enqueue }) => {
      const message = `Queue ${context.name} made no progress for ${context.txTimeoutMs} ms.`;
      const error = new GvnicError('device-fault', message);
      if (findBindings({ system })) enqueue.sendParent(fault('tx-timeout', error));
    }),
    reportFault: enqueueActions(({ system, enqueue }, error: unknown) => {
      if (findBindings({ system })) enqueue.sendParent(fault('device-fault', error));
    }),
  },
  guards: {
    isHeld: ({ context }) => context.held,
    /** The same work has waited for the device at two looks in a row. */
    isStuck: ({ context, event }) =>
      event.type === 'checked' && event.oldest !== undefined && event.oldest === context.oldest,
    hasDeadline: ({ context }) => context.txTimeoutMs !== Infinity,
  },
  delays: {
    // Timers cannot wait for ever, so without a deadline this one fires in vain.
    txTimeout: ({ context }) => Math.min(context.txTimeoutMs, 2 ** 31 - 1),
    holdTimeout: HOLD_TIMEOUT_MS,
  },
}).createMachine({
  id: 'queue',
  context: ({ input = { name: '', txTimeoutMs: 0 } }) => ({
    ...input,
    held: false,
    holds: [],
    reported: [],
  }),
  entry: 'publishStates',
  initial: 'active',
  states: {
    active: {
      invoke: {
        src: 'stream',
        input: ({ context }) => context.name,
        onError: {
          target: 'stopped',
          actions: { type: 'reportFault', params: errorOf },
        },
      },
      on: { check: { actions: 'poll' }, stop: 'stopped' },
      initial: 'flowing',
      states: {
        flowing: {
          on: {
            held: { target: 'backpressured', actions: 'noteHeld' },
            checked: [{ guard: 'isStuck', target: 'stalled' }, { actions: 'noteOldest' }],
          },
        },
        backpressured: {
          entry: 'noteHolds',
          on: {
            released: { target: 'flowing', actions: 'noteHeld' },
            checked: [{ guard: 'isStuck', target: 'stalled' }, { actions: 'noteOldest' }],
          },
          after: {
            holdTimeout: { target: 'backpressured', reenter: true, actions: 'reportStuckHolds' },
          },
        },
        stalled: {
          on: {
            held: { actions: 'noteHeld' },
            released: { actions: 'noteHeld' },
            progressed: [{ guard: 'isHeld', target: 'backpressured' }, 'flowing'],
          },
          after: {
            txTimeout: { guard: 'hasDeadline', target: '#queue.stopped', actions: 'reportTimeout' },
          },
        },
      },
    },
    stopped: { type: 'final' },
  },
});
