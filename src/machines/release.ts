import { assign, fromPromise, setup } from 'xstate';
import { GvnicError, toError } from '../util/errors.js';
import { driverOf } from './bindings.js';
import { errorOf } from './events.js';

export interface ReleaseContext {
  readonly timeoutMs: number;
  readonly polls: number;
  readonly error?: Error;
}

const MAX_POLL_MS = 20;

/** The reset handshake. If it outputs no error, neither the device nor a worker uses the rings. */
export const releaseMachine = setup({
  types: {
    input: {} as { timeoutMs: number } | undefined,
    context: {} as ReleaseContext,
    output: {} as { error?: Error },
  },
  actors: {
    // A device that was never probed has no detector, and nothing to reset.
    requestIfNeeded: fromPromise<boolean>(
      async (scope) => driverOf(scope).adapter.resetDetector?.request() ?? true,
    ),
    readAcknowledgement: fromPromise<boolean>(
      async (scope) => driverOf(scope).adapter.resetDetector?.isConfirmed() ?? true,
    ),
    recallWorkers: fromPromise(async (scope) => driverOf(scope).queues.remote?.recall()),
  },
  actions: {
    countPoll: assign({ polls: ({ context }) => context.polls + 1 }),
    insist: (scope) => driverOf(scope).adapter.resetDetector?.insist(),
    noteError: assign({ error: (_, error: unknown) => toError(error) }),
    noteTimeout: assign({
      error: ({ context }) =>
        new GvnicError(
          'reset-timeout',
          `The device did not confirm its reset in ${context.timeoutMs} ms, so its ` +
            'DMA memory is kept. Call close() to ask again.',
        ),
    }),
  },
  delays: {
    poll: ({ context }) => Math.min(2 ** context.polls, MAX_POLL_MS),
    halfway: ({ context }) => context.timeoutMs / 2,
    deadline: ({ context }) => context.timeoutMs,
  },
}).createMachine({
  id: 'release',
  context: ({ input }) => ({ timeoutMs: input?.timeoutMs ?? 0, polls: 0 }),
  initial: 'requesting',
  states: {
    requesting: {
      invoke: {
        src: 'requestIfNeeded',
        onDone: [{ guard: ({ event }) => event.output, target: 'awaiting' }, 'deferring'],
        onError: {
          target: 'recalling',
          actions: { type: 'noteError', params: errorOf },
        },
      },
    },
    // A device that is still starting would ignore the reset request, so wait and ask again.
    deferring: { after: { poll: { target: 'requesting', actions: 'countPoll' } } },
    awaiting: {
      after: {
        halfway: { actions: 'insist' },
        deadline: { target: 'recalling', actions: 'noteTimeout' },
      },
      initial: 'reading',
      states: {
        reading: {
          invoke: {
            src: 'readAcknowledgement',
            onDone: [
              { guard: ({ event }) => event.output, target: '#release.recalling' },
              'pausing',
            ],
            onError: {
              target: '#release.recalling',
              actions: { type: 'noteError', params: errorOf },
            },
          },
        },
        pausing: { after: { poll: { target: 'reading', actions: 'countPoll' } } },
      },
    },
    // Take the rings back from the workers. The pool terminates a hung worker, so no deadline here.
    recalling: {
      invoke: {
        src: 'recallWorkers',
        onDone: [
          { guard: ({ context }) => context.error === undefined, target: 'confirmed' },
          'unconfirmed',
        ],
      },
    },
    confirmed: { type: 'final' },
    unconfirmed: { type: 'final' },
  },
  output: ({ context }) => ({ error: context.error }),
});
