// The state machine of one RX or TX queue. It watches the queue's reports for stalls and holds.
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
  /** The oldest work that was waiting for the device at the watchdog's last check. */
  readonly oldest?: number | undefined;
  /** The `progress` value of each consumer that was holding the queue back a timeout ago. */
  readonly holds: readonly string[];
  readonly reported: readonly string[];
}

/** A consumer that holds a queue back this long without progress is reported in a `hold` event. */
const HOLD_TIMEOUT_MS = 3000;

function queueOf(scope: { system: object; context: QueueInput }): Queue | undefined {
  return findBindings(scope)?.queues.named(scope.context.name);
}

function stateOf(value: string | { active: string }): QueueState {
  return (typeof value === 'string' ? value : value.active) as QueueState;
}

/** The driver services a queue's rings for exactly as long as its machine is `active`. */
export const queueMachine = setup({
  types: {
    // The input is optional, so that the chart can be drawn and tested with no device or parent.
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
    // An actor that is stopped in mid-transition enters no state, so entry actions would miss the
    // stop. An observer of the actor sees it.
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
      // A consumer may hold the queue through two pipelines, but is reported only once.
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
    /** The same work was waiting for the device at two watchdog checks in a row. */
    isStuck: ({ context, event }) =>
      event.type === 'checked' && event.oldest !== undefined && event.oldest === context.oldest,
    hasDeadline: ({ context }) => context.txTimeoutMs !== Infinity,
  },
  delays: {
    // A timer cannot take `Infinity`. In that case it fires anyway, and `hasDeadline` ignores it.
    txTimeout: ({ context }) => Math.min(context.txTimeoutMs, 2 ** 31 - 1),
    holdTimeout: HOLD_TIMEOUT_MS,
  },
}).createMachine({
  id: 'queue',
  context: ({ input }) => ({
    ...(input ?? { name: '', txTimeoutMs: 0 }),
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
