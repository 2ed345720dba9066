import { assign, fromPromise, setup } from 'xstate';
import { GvnicError, toError } from '../util/errors.js';
import type { Adapter } from '../hw/control/adapter.js';
import type { QueueSet } from '../streams/queue-set.js';
import { errorOf } from './events.js';

export interface ReleaseInput {
  readonly adapter: Adapter;
  readonly queues: QueueSet;
  readonly timeoutMs: number;
}

export interface ReleaseContext extends Partial<ReleaseInput> {
  readonly polls: number;
  readonly error?: Error;
}

const MAX_POLL_MS = 20;

/** The reset handshake. Without an error in its output, the device and all threads have let go of the rings. */
export const releaseMachine = setup({
  types: {
    input: {} as ReleaseInput | undefined,
    context: {} as ReleaseContext,
    output: {} as { error?: Error },
  },
  actors: {
    requestIfNeeded: fromPromise(async ({ input }: { input: Adapter }) => input.requestReset()),
    readAcknowledgement: fromPromise(async ({ input }: { input: Adapter }) => input.isReset()),
    recallWorkers: fromPromise(async ({ input }: { input: QueueSet }) => input.elsewhere?.recall()),
  },
  actions: {
    countPoll: assign({ polls: ({ context }) => context.polls + 1 }),
    insist: ({ context }) => context.adapter?.insistOnReset(),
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
    halfway: ({ context }) => (context.timeoutMs ?? 0) / 2,
    deadline: ({ context }) => context.timeoutMs ?? 0,
  },
}).createMachine({
  id: 'release',
  context: ({ input }) => ({ ...input, polls: 0 }),
  initial: 'requesting',
  states: {
    requesting: {
      invoke: {
        src: 'requestIfNeeded',
        input: ({ context }) => context.adapter!,
        onDone: [{ guard: ({ event }) => event.output, target: 'awaiting' }, 'deferring'],
        onError: {
          target: 'recalling',
          actions: { type: 'noteError', params: errorOf },
        },
      },
    },
    // A device that is still starting would not look at the request.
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
            input: ({ context }) => context.adapter!,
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
    // Workers give their rings back. It needs no deadline: one that does not answer is terminated.
    recalling: {
      invoke: {
        src: 'recallWorkers',
        input: ({ context }) => context.queues!,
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
