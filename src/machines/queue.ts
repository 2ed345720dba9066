import { fromEventObservable, sendParent, setup } from 'xstate';
import { GvnicError, toError } from '../base/errors.js';
import type { Queue } from '../streams/queue.js';
import type { QueueReport, QueueState } from '../streams/serve.js';
import { errorOf, type Fault } from './events.js';

export interface QueueInput {
  readonly name: string;
  readonly queue: Queue;
  readonly txTimeoutMs: number;
}

/** One queue while the NIC runs. Its stream is served for exactly as long as it is `active`. */
export const queueMachine = setup({
  types: {
    input: {} as QueueInput,
    context: {} as QueueInput,
    events: {} as QueueReport | { type: 'check' } | { type: 'stop' },
  },
  actors: {
    stream: fromEventObservable(({ input }: { input: Queue }) => input.run()),
  },
  actions: {
    publish: ({ context }, state: QueueState) => context.queue.state.next(state),
    poll: ({ context }) => context.queue.check(),
    reportTimeout: sendParent(({ context }): Fault => {
      const message = `Queue ${context.name} made no progress for ${context.txTimeoutMs} ms.`;
      return { type: 'fault', cause: 'tx-timeout', error: new GvnicError('device-fault', message) };
    }),
    reportFault: sendParent((_, error: unknown): Fault => ({
      type: 'fault',
      cause: 'device-fault',
      error: toError(error),
    })),
  },
  guards: {
    hasDeadline: ({ context }) => context.txTimeoutMs !== Infinity,
  },
  delays: {
    // Timers cannot wait for ever, so without a deadline this one fires in vain.
    txTimeout: ({ context }) => Math.min(context.txTimeoutMs, 2 ** 31 - 1),
  },
}).createMachine({
  id: 'queue',
  context: ({ input }) => input,
  initial: 'active',
  states: {
    active: {
      invoke: {
        src: 'stream',
        input: ({ context }) => context.queue,
        onError: {
          target: 'stopped',
          actions: { type: 'reportFault', params: errorOf },
        },
      },
      on: { check: { actions: 'poll' }, stop: 'stopped' },
      initial: 'flowing',
      states: {
        flowing: {
          entry: { type: 'publish', params: 'flowing' },
          on: { backpressured: 'backpressured', stalled: 'stalled' },
        },
        backpressured: {
          entry: { type: 'publish', params: 'backpressured' },
          on: { flowing: 'flowing', stalled: 'stalled' },
        },
        stalled: {
          entry: { type: 'publish', params: 'stalled' },
          on: { flowing: 'flowing', backpressured: 'backpressured' },
          after: {
            txTimeout: { guard: 'hasDeadline', target: '#queue.stopped', actions: 'reportTimeout' },
          },
        },
      },
    },
    stopped: { type: 'final', entry: { type: 'publish', params: 'stopped' } },
  },
});
