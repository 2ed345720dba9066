// The state machine of one worker thread. It runs on the main thread, in src/workers/handle.ts.
import { assign, not, or, setup } from 'xstate';
import type { WorkerEvent } from './events.js';

export interface WorkerContext {
  readonly timeoutMs: number;
  readonly hasLoaded: boolean;
  /** Whether the worker is to end as soon as it has no rings. */
  readonly isDismissed: boolean;
  /** The number of NICs whose rings the worker has, and of those that wait to get them back. */
  readonly attached: number;
  readonly recalling: number;
  readonly missedBeats: number;
  /** The first failure. `why` continues a sentence whose subject is the worker. */
  readonly failure?: { readonly what: WorkerEvent['what']; readonly why: string };
}

export type WorkerMachineEvent =
  | { readonly type: 'loaded' | 'attach' | 'recall' | 'released' | 'dismiss' }
  | { readonly type: 'threw' | 'exited'; readonly why: string };

/** Missed polls are counted, and not elapsed time, so a stall of the main thread harms no worker. */
const POLLS_PER_TIMEOUT = 4;
const loadMsOf = ({ timeoutMs }: WorkerContext): number => Math.max(60_000, timeoutMs);

const noteHung = (why: (context: WorkerContext) => string) =>
  ({
    type: 'noteFailure',
    params: ({ context }: { context: WorkerContext }) =>
      ({ type: 'hung', why: why(context) }) as const,
  }) as const;
const noteEvent = {
  type: 'noteFailure',
  params: <T>({ event }: { event: T }): T => event,
} as const;

export const workerMachine = setup({
  types: {
    input: {} as { timeoutMs: number } | undefined,
    context: {} as WorkerContext,
    events: {} as WorkerMachineEvent,
  },
  actions: {
    // The handle provides these three actions, and the guard `hasBeaten`.
    clearHeartbeat() {},
    endStreams() {},
    terminate() {},
    noteFailure: assign({
      failure: ({ context }, { type, why }: { type: WorkerEvent['what']; why: string }) =>
        context.failure ?? { what: context.hasLoaded ? type : 'failed-to-load', why },
    }),
    noteLoaded: assign({ hasLoaded: true }),
    noteDismissed: assign({ isDismissed: true }),
    noteBeat: assign({ missedBeats: 0 }),
    countMissedBeat: assign({ missedBeats: ({ context }) => context.missedBeats + 1 }),
    countAttach: assign({ attached: ({ context }) => context.attached + 1 }),
    countRecall: assign(({ context: { attached, recalling } }) => ({
      attached: attached - 1,
      recalling: recalling + 1,
    })),
    countRelease: assign({ recalling: ({ context }) => context.recalling - 1 }),
  },
  guards: {
    hasBeaten: () => true,
    hasLoaded: ({ context }) => context.hasLoaded,
    hasPollsLeft: ({ context }) => context.missedBeats + 1 < POLLS_PER_TIMEOUT,
    isDismissed: ({ context }) => context.isDismissed,
    othersWait: ({ context }) => context.recalling > 1,
    hasOtherRings: ({ context }) => context.attached > 0,
  },
  delays: {
    loadTimeout: ({ context }) => loadMsOf(context),
    poll: ({ context }) => context.timeoutMs / POLLS_PER_TIMEOUT,
    halfTimeout: ({ context }) => context.timeoutMs / 2,
    timeout: ({ context }) => context.timeoutMs,
  },
}).createMachine({
  id: 'worker',
  context: ({ input }) => ({
    timeoutMs: input?.timeoutMs ?? 0,
    hasLoaded: false,
    isDismissed: false,
    attached: 0,
    recalling: 0,
    missedBeats: 0,
  }),
  initial: 'alive',
  states: {
    alive: {
      on: {
        threw: { target: 'terminating', actions: noteEvent },
        exited: { target: 'gone', actions: noteEvent },
      },
      initial: 'loading',
      states: {
        loading: {
          on: { loaded: { target: 'running', actions: 'noteLoaded' }, dismiss: 'ending' },
          after: {
            loadTimeout: {
              target: '#worker.terminating',
              actions: noteHung((context) => `was still loading after ${loadMsOf(context)} ms.`),
            },
          },
        },
        running: {
          type: 'parallel',
          on: { dismiss: { actions: 'noteDismissed' } },
          states: {
            rings: {
              on: { attach: { actions: 'countAttach' }, recall: { actions: 'countRecall' } },
              initial: 'idle',
              states: {
                idle: {
                  always: { guard: 'isDismissed', target: '#worker.alive.ending' },
                  on: { attach: { target: 'attached', actions: 'countAttach' } },
                },
                attached: { on: { recall: { target: 'recalling', actions: 'countRecall' } } },
                recalling: {
                  on: {
                    released: [
                      { guard: 'othersWait', actions: 'countRelease' },
                      { guard: 'hasOtherRings', target: 'attached', actions: 'countRelease' },
                      { target: 'idle', actions: 'countRelease' },
                    ],
                  },
                },
              },
            },
            heartbeat: {
              initial: 'watching',
              states: {
                watching: {
                  entry: 'clearHeartbeat',
                  after: {
                    poll: [
                      {
                        guard: 'hasBeaten',
                        target: 'watching',
                        reenter: true,
                        actions: 'noteBeat',
                      },
                      {
                        guard: 'hasPollsLeft',
                        target: 'watching',
                        reenter: true,
                        actions: 'countMissedBeat',
                      },
                      {
                        target: '#worker.terminating',
                        actions: noteHung(
                          ({ timeoutMs }) =>
                            `did not return to its event loop for ${timeoutMs} ms. Split its work, or raise timeoutMs.`,
                        ),
                      },
                    ],
                  },
                },
              },
            },
          },
        },
        // The worker has one timeout in which to exit by itself. If only a timer or a socket keeps
        // it alive, it still has a heartbeat, and has not failed.
        ending: {
          entry: 'endStreams',
          on: { exited: '#worker.gone' },
          initial: 'finishing',
          states: {
            finishing: { after: { halfTimeout: 'lingering' } },
            lingering: {
              entry: 'clearHeartbeat',
              after: {
                halfTimeout: [
                  { guard: or(['hasBeaten', not('hasLoaded')]), target: '#worker.terminating' },
                  {
                    target: '#worker.terminating',
                    actions: noteHung(
                      ({ timeoutMs }) =>
                        `was still busy ${timeoutMs} ms after its streams had ended.`,
                    ),
                  },
                ],
              },
            },
          },
        },
      },
    },
    terminating: { entry: 'terminate', on: { exited: 'gone' }, after: { timeout: 'stuck' } },
    gone: { type: 'final' },
    // The thread is in a native call, and may touch its memory at any time.
    stuck: { type: 'final' },
  },
});
