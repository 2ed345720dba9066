// The life of a NIC. Each step is an invoked actor, cancelled when its state is left.
import { raise } from 'xstate';
import { GvnicError, hasCode } from '../util/errors.js';
import { withoutDevice, type Controls, type Step } from './controls.js';
import { errorOf, fault } from './events.js';
import { configOf, lifecycleSetup, type LifecycleContext } from './lifecycle-setup.js';
import type { Outcome } from './requests.js';

type Scope = { context: LifecycleContext };
const controls = ({ context }: Scope): Controls => context.controls;
const inputOf =
  (name: Step) =>
  ({ context }: Scope) => ({ controls: context.controls, config: configOf(context), step: name });

// xstate/graph sends events that have nothing but their type.
const releaseErrorOf = ({ event }: { event: { output?: { error?: Error } } }): unknown =>
  event.output?.error;
const outcomeOf = ({ context, event }: Scope & { event: { output?: Outcome } }): Outcome =>
  event.output ?? { config: context.config };

/** A state that performs one step of bring-up, and goes on to `next`. */
function step(name: Step, next: string) {
  return lifecycleSetup.createStateConfig({
    invoke: {
      src: 'step',
      input: inputOf(name),
      onDone: next,
      onError: {
        actions: raise(({ event }) => fault('start-failed', event.error)),
      },
    },
  });
}

const restartOnNewSettings = {
  target: '#resetting',
  actions: { type: 'noteRequest', params: 'reconfigure' },
} as const;

const cutShortTooOften = (): GvnicError =>
  new GvnicError('device-reset', 'The device was reset each time that it was asked for this.');

/** The ways out of either phase of bring-up. */
const interruptible = lifecycleSetup.createStateConfig({
  after: {
    setupDeadline: {
      target: '#resetting',
      actions: {
        type: 'noteFailedStart',
        params: () => ({
          cause: 'admin-timeout',
          error: new GvnicError('admin-timeout', 'The device is too slow to finish its set-up.'),
        }),
      },
    },
  },
  on: {
    fault: {
      target: '#resetting',
      actions: { type: 'noteFailedStart', params: ({ event }) => event },
    },
    reset: { target: '#resetting', actions: { type: 'noteCause', params: 'requested' } },
    close: '#closing.releasing',
    abort: '#closing.releasing',
  },
});

export const lifecycleMachine = lifecycleSetup.createMachine({
  id: 'nic',
  context: ({ input }) => ({
    controls: input ?? withoutDevice,
    queues: [],
    failedStarts: 0,
    fruitlessRuns: 0,
    config: { settings: input?.settings ?? {}, rules: [] },
    requests: [],
    attempts: 0,
  }),
  on: { request: { actions: { type: 'queueRequest', params: ({ event }) => event.request } } },
  initial: 'probing',
  states: {
    probing: {
      invoke: {
        src: 'probe',
        input: controls,
        onDone: [
          {
            guard: ({ event }) => event.output,
            target: 'resetting',
            actions: { type: 'noteCause', params: 'left-live' },
          },
          'adminQueueSetup',
        ],
        onError: { target: 'failed', actions: { type: 'noteError', params: errorOf } },
      },
      on: { close: 'closing.releasing', abort: 'closing.releasing' },
    },

    adminQueueSetup: {
      ...interruptible,
      id: 'adminQueueSetup',
      initial: 'starting',
      states: {
        starting: step('startAdminQueue', 'verifyingDriver'),
        verifyingDriver: step('verifyDriver', 'describingDevice'),
        describingDevice: step('describeDevice', '#configuring'),
      },
    },

    configuring: {
      ...interruptible,
      id: 'configuring',
      initial: 'resources',
      states: {
        resources: step('configureResources', 'packetTypes'),
        packetTypes: step('readPacketTypes', 'pageLists'),
        pageLists: step('registerPageLists', 'txQueues'),
        txQueues: step('createTxQueues', 'rxQueues'),
        rxQueues: step('createRxQueues', 'settings'),
        settings: step('applySettings', 'confirming'),
        confirming: step('confirmStatus', '#running'),
      },
    },

    running: {
      id: 'running',
      type: 'parallel',
      entry: ['noteStarted', 'startQueues', 'endTrial'],
      exit: 'stopQueues',
      on: {
        fault: {
          target: 'resetting',
          actions: { type: 'noteFault', params: ({ event }) => event },
        },
        reset: { target: 'resetting', actions: { type: 'noteRequest', params: 'requested' } },
        close: 'closing.tearingDown',
        abort: 'closing.releasing',
      },
      states: {
        link: {
          invoke: { src: 'managementInterrupts', input: controls },
          initial: 'unknown',
          states: {
            unknown: { on: { linkUp: 'up', linkDown: 'down' } },
            up: { entry: { type: 'setLink', params: true }, on: { linkDown: 'down' } },
            down: { entry: { type: 'setLink', params: false }, on: { linkUp: 'up' } },
          },
        },
        // Requests take turns. One that a reset cuts short left nothing behind, and runs again.
        settings: {
          initial: 'applied',
          states: {
            applied: {
              always: [
                { guard: 'triedTooOften', actions: { type: 'refuse', params: cutShortTooOften } },
                { guard: 'hasRequest', target: 'changing' },
              ],
            },
            changing: {
              entry: 'countAttempt',
              invoke: {
                src: 'serveRequest',
                input: ({ context }) => ({
                  controls: context.controls,
                  config: context.config,
                  request: context.requests[0]!,
                }),
                onDone: [
                  {
                    guard: (scope) => outcomeOf(scope).needsRestart === true,
                    target: 'draining',
                    actions: { type: 'beginTrial', params: outcomeOf },
                  },
                  { target: 'applied', actions: { type: 'grant', params: outcomeOf } },
                ],
                onError: [
                  {
                    guard: { type: 'ruleInDoubt', params: errorOf },
                    target: '#resetting',
                    actions: [
                      { type: 'refuse', params: errorOf },
                      {
                        type: 'noteFault',
                        params: ({ event }) => fault('admin-timeout', event.error),
                      },
                    ],
                  },
                  { target: 'applied', actions: { type: 'refuse', params: errorOf } },
                ],
              },
              on: {
                fault: {
                  guard: ({ event }) => event.cause === 'admin-timeout',
                  target: '#resetting',
                  actions: [
                    { type: 'refuse', params: errorOf },
                    { type: 'noteFault', params: ({ event }) => event },
                  ],
                },
              },
            },
            // New queues take a restart. Frames in flight get a moment to finish first.
            draining: {
              invoke: { src: 'drain', input: controls, onDone: restartOnNewSettings },
              after: { drainDeadline: restartOnNewSettings },
            },
          },
        },
        // Packets carry 32 bits of the time, which need a recent reading to complete them.
        nicClock: {
          initial: 'unused',
          states: {
            unused: { always: { guard: 'stampsPackets', target: 'waiting' } },
            waiting: { after: { clockInterval: 'reading' } },
            reading: {
              invoke: {
                src: 'step',
                input: inputOf('readClock'),
                onDone: 'waiting',
                onError: 'waiting',
              },
            },
          },
        },
        // Finds what raises no interrupt: a silent reset, a stalled queue, a lost interrupt.
        watchdog: {
          initial: 'waiting',
          states: {
            waiting: { after: { watchdogInterval: 'checking' } },
            checking: {
              entry: 'checkQueues',
              invoke: {
                src: 'readStatus',
                input: controls,
                onDone: {
                  target: 'waiting',
                  actions: raise(({ event }) => event.output ?? { type: 'linkUp' }),
                },
              },
            },
          },
        },
      },
    },

    resetting: {
      id: 'resetting',
      entry: 'abandon',
      on: { close: 'closing.releasing', abort: 'closing.releasing' },
      initial: 'releasing',
      states: {
        releasing: {
          invoke: {
            src: 'release',
            input: controls,
            onDone: [
              {
                guard: (scope) => releaseErrorOf(scope) !== undefined,
                target: '#failed',
                actions: { type: 'noteError', params: releaseErrorOf },
              },
              { guard: 'hopeless', target: '#failed', actions: 'reclaim' },
              { guard: 'trialRefused', target: 'backingOff', actions: ['reclaim', 'rollBack'] },
              { guard: 'lastStartFailed', target: 'backingOff', actions: 'reclaim' },
              { target: '#adminQueueSetup', actions: 'reclaim' },
            ],
          },
        },
        backingOff: { after: { backOff: '#adminQueueSetup' } },
      },
    },

    closing: {
      id: 'closing',
      entry: 'refuseWork',
      initial: 'releasing',
      states: {
        tearingDown: {
          invoke: {
            src: 'step',
            input: inputOf('tearDown'),
            onDone: 'releasing',
            onError: 'releasing',
          },
          on: { abort: 'releasing' },
        },
        releasing: {
          entry: 'abandon',
          invoke: {
            src: 'release',
            input: controls,
            onDone: [
              {
                guard: (scope) => releaseErrorOf(scope) === undefined,
                target: '#closed',
                actions: 'reclaimForGood',
              },
              {
                guard: (scope) => hasCode(releaseErrorOf(scope), 'device-removed'),
                target: '#closed',
                actions: { type: 'setLink', params: false },
              },
              { target: '#failed', actions: { type: 'noteError', params: releaseErrorOf } },
            ],
          },
        },
      },
    },

    failed: {
      id: 'failed',
      entry: [{ type: 'setLink', params: false }, 'fail'],
      on: { close: 'closing.releasing', abort: 'closing.releasing' },
    },
    closed: { id: 'closed', type: 'final', entry: 'disconnect' },
  },
});
