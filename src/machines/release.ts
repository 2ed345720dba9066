import { assign, fromPromise, setup } from 'xstate';
import { GvnicError, toError } from '../util/errors.js';
import type { Adapter } from '../hw/adapter.js';
import { errorOf } from './events.js';

export interface ReleaseInput {
  readonly adapter: Adapter;
  readonly timeoutMs: number;
}

export interface ReleaseContext extends Partial<ReleaseInput> {
  readonly polls: number;
  readonly error?: Error;
}

const MAX_POLL_MS = 20;

/** The reset handshake. Without an error in its output, the device has let go of all memory. */
export const releaseMachine = setup({
  types: {
    input: {} as ReleaseInput | undefined,
    context: {} as ReleaseContext,
    output: {} as { error?: Error },
  },
  actors: {
    requestIfNeeded: fromPromise(async ({ input }: { input: Adapter }) => input.requestReset()),
    readAcknowledgement: fromPromise(async ({ input }: { input: Adapter }) => input.isReset()),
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
        onDone: [{ guard: ({ event }) => event.output, target: 'awaiting' }, 'lettingStartFinish'],
        onError: {
          target: 'unconfirmed',
          actions: { type: 'noteError', params: errorOf },
        },
      },
    },
    lettingStartFinish: { after: { poll: { target: 'requesting', actions: 'countPoll' } } },
    awaiting: {
      after: {
        halfway: { actions: 'insist' },
        deadline: { target: 'unconfirmed', actions: 'noteTimeout' },
      },
      initial: 'reading',
      states: {
        reading: {
          invoke: {
            src: 'readAcknowledgement',
            input: ({ context }) => context.adapter!,
            onDone: [
              { guard: ({ event }) => event.output, target: '#release.confirmed' },
              'pausing',
            ],
            onError: {
              target: '#release.unconfirmed',
              actions: { type: 'noteError', params: errorOf },
            },
          },
        },
        pausing: { after: { poll: { target: 'reading', actions: 'countPoll' } } },
      },
    },
    confirmed: { type: 'final' },
    unconfirmed: { type: 'final' },
  },
  output: ({ context }) => ({ error: context.error }),
});
