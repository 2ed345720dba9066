import { assign, fromPromise, setup } from 'xstate';
import { GvnicError, toError } from '../util/errors.js';
import { withoutDevice, type Releasable } from './controls.js';
import { errorOf } from './events.js';

export interface ReleaseContext {
  readonly device: Releasable;
  readonly polls: number;
  readonly error?: Error;
}

const MAX_POLL_MS = 20;

/** The reset handshake. Without an error in its output, the device has let go of all memory. */
export const releaseMachine = setup({
  types: {
    input: {} as Releasable | undefined,
    context: {} as ReleaseContext,
    output: {} as { error?: Error },
  },
  actors: {
    // Resetting a device that is already reset seems to schedule another one, seconds later.
    requestIfNeeded: fromPromise(async ({ input }: { input: Releasable }) => {
      if (input.needsReset()) input.requestReset();
    }),
    readAcknowledgement: fromPromise(async ({ input }: { input: Releasable }) => input.isReset()),
  },
  actions: {
    countPoll: assign({ polls: ({ context }) => context.polls + 1 }),
    noteError: assign({ error: (_, error: unknown) => toError(error) }),
    noteTimeout: assign({
      error: ({ context }) =>
        new GvnicError(
          'reset-timeout',
          `The device did not confirm its reset in ${context.device.resetTimeoutMs} ms, so its ` +
            'DMA memory is kept. Call close() to ask again.',
        ),
    }),
  },
  delays: {
    poll: ({ context }) => Math.min(2 ** context.polls, MAX_POLL_MS),
    deadline: ({ context }) => context.device.resetTimeoutMs,
  },
}).createMachine({
  id: 'release',
  context: ({ input }) => ({ device: input ?? withoutDevice, polls: 0 }),
  initial: 'requesting',
  states: {
    requesting: {
      invoke: {
        src: 'requestIfNeeded',
        input: ({ context }) => context.device,
        onDone: 'awaiting',
        onError: {
          target: 'unconfirmed',
          actions: { type: 'noteError', params: errorOf },
        },
      },
    },
    awaiting: {
      after: { deadline: { target: 'unconfirmed', actions: 'noteTimeout' } },
      initial: 'reading',
      states: {
        reading: {
          invoke: {
            src: 'readAcknowledgement',
            input: ({ context }) => context.device,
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
