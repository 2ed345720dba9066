// The lifecycle of a NIC, from probe to close. Start reading src/machines here: the machines decide
// when things happen, and never see a packet. lifecycle-setup.ts defines the names in this chart.
// Each step is an invoked actor, which is cancelled when its state is left.
import { raise } from 'xstate';
import { GvnicError, hasCode } from '../util/errors.js';
import type { SessionStep } from '../hw/control/session.js';
import { errorOf, fault } from './events.js';
import { desiredOf, lifecycleSetup, type LifecycleContext } from './lifecycle-setup.js';
import { defaultOptions } from './options.js';
import type { RequestOutcome } from '../hw/control/requests.js';

type Scope = { context: LifecycleContext };
const releaseInput = ({ context }: Scope) => ({ timeoutMs: context.options.resetTimeoutMs });
const inputOf =
  (name: SessionStep) =>
  ({ context }: Scope) => ({ desired: desiredOf(context), step: name });

// `output` is optional here because tests that use xstate/graph send events with only a type.
const releaseErrorOf = ({ event }: { event: { output?: { error?: Error } } }): unknown =>
  event.output?.error;
const outcomeOf = ({
  context,
  event,
}: Scope & { event: { output?: RequestOutcome } }): RequestOutcome =>
  event.output ?? { desired: context.desired };

const failStart = { actions: { type: 'failStart', params: errorOf } } as const;

/** A state that performs one step of bring-up, and goes on to `next`. */
function step(name: SessionStep, next: string) {
  return lifecycleSetup.createStateConfig({
    invoke: { src: 'step', input: inputOf(name), onDone: next, onError: failStart },
  });
}

/** Invokes a step whose failure is harmless, and goes on to `next` either way. */
const bestEffort = (name: SessionStep, next: string) =>
  ({ src: 'step', input: inputOf(name), onDone: next, onError: next }) as const;

const restartOnNewSettings = {
  target: '#resetting',
  actions: { type: 'noteDeliberateReset', params: 'reconfigure' },
} as const;

const interruptedTooOften = (): GvnicError =>
  new GvnicError('device-reset', 'The device was reset each time that it was asked for this.');

/** The deadline and the events that interrupt `adminQueueSetup` and `configuring`. */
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
    reset: {
      target: '#resetting',
      actions: { type: 'noteCause', params: ({ event }) => event.cause ?? 'requested' },
    },
    close: '#closing.releasing',
    abort: '#closing.releasing',
  },
});

export const lifecycleMachine = lifecycleSetup.createMachine({
  id: 'nic',
  context: ({ input }) => ({
    options: input ?? defaultOptions,
    // Timestamps start on, so that tests with no device reach the states that read the NIC's clock.
    device: { polled: false, timestamps: true, mayMissHostReset: false },
    queueIds: [],
    failedStarts: 0,
    consecutiveResets: 0,
    desired: { settings: input?.settings ?? {}, rules: [] },
    requests: [],
    attempts: 0,
  }),
  invoke: { src: 'adminFailures' },
  on: { request: { actions: { type: 'queueRequest', params: ({ event }) => event.request } } },
  initial: 'probing',
  states: {
    probing: {
      invoke: {
        src: 'probe',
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
        starting: {
          invoke: {
            src: 'startSession',
            onDone: 'verifyingDriver',
            onError: failStart,
          },
        },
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
        confirming: {
          invoke: { src: 'confirmStatus', onDone: '#running', onError: failStart },
        },
      },
    },

    running: {
      id: 'running',
      type: 'parallel',
      entry: ['noteStarted', 'noteDevice', 'commitConfig', 'trimMemory', 'startQueues', 'endTrial'],
      exit: 'stopQueues',
      on: {
        fault: {
          target: 'resetting',
          actions: { type: 'noteFault', params: ({ event }) => event },
        },
        reset: {
          target: 'resetting',
          actions: {
            type: 'noteDeliberateReset',
            params: ({ event }) => event.cause ?? 'requested',
          },
        },
        close: 'closing.tearingDown',
        abort: 'closing.releasing',
      },
      states: {
        link: {
          invoke: { src: 'managementInterrupts' },
          initial: 'unknown',
          states: {
            unknown: { on: { linkUp: 'up', linkDown: 'down' } },
            up: { entry: { type: 'setLink', params: true }, on: { linkDown: 'down' } },
            down: { entry: { type: 'setLink', params: false }, on: { linkUp: 'up' } },
          },
        },
        // Requests are served one at a time. A request that a reset interrupts runs again.
        settings: {
          initial: 'applied',
          states: {
            applied: {
              always: [
                {
                  guard: 'triedTooOften',
                  actions: { type: 'refuse', params: interruptedTooOften },
                },
                { guard: 'hasRequest', target: 'changing' },
              ],
            },
            changing: {
              entry: 'countAttempt',
              invoke: {
                src: 'serveRequest',
                input: ({ context }) => ({
                  desired: context.desired,
                  request: context.requests[0]!,
                }),
                onDone: [
                  {
                    guard: (scope) => outcomeOf(scope).needsRestart === true,
                    target: 'draining',
                    actions: { type: 'beginTrial', params: outcomeOf },
                  },
                  {
                    target: 'applied',
                    actions: ['commitConfig', { type: 'grant', params: outcomeOf }],
                  },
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
                  guard: { type: 'requestTimedOut', params: ({ event }) => event.cause },
                  target: '#resetting',
                  actions: [
                    { type: 'refuse', params: errorOf },
                    { type: 'noteFault', params: ({ event }) => event },
                  ],
                },
              },
            },
            // The new settings need a restart. Frames in flight get a moment to finish first.
            draining: {
              invoke: {
                src: 'drain',
                onDone: restartOnNewSettings,
              },
              after: { drainDeadline: restartOnNewSettings },
            },
          },
        },
        // A packet's timestamp has 32 bits. A recent reading of the NIC's clock has the rest.
        nicClock: {
          initial: 'unused',
          states: {
            unused: { always: { guard: 'stampsPackets', target: 'waiting' } },
            waiting: { after: { clockInterval: 'reading' } },
            reading: { invoke: bestEffort('readClock', 'waiting') },
          },
        },
        // The watchdog finds silent resets, stalled queues and lost interrupts by polling.
        watchdog: {
          initial: 'waiting',
          states: {
            waiting: { after: { watchdogInterval: 'checking' } },
            checking: {
              entry: ['checkQueues', 'checkPulse'],
              invoke: {
                src: 'readStatus',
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
      entry: ['planRecovery', 'abandon'],
      on: { close: 'closing.releasing', abort: 'closing.releasing' },
      initial: 'releasing',
      states: {
        releasing: {
          invoke: {
            src: 'release',
            input: releaseInput,
            onDone: [
              {
                guard: (scope) => releaseErrorOf(scope) !== undefined,
                target: '#failed',
                actions: { type: 'noteError', params: releaseErrorOf },
              },
              { guard: 'canDoWithout', target: 'backingOff', actions: ['degrade', 'reclaim'] },
              { guard: 'isFatal', target: '#failed', actions: 'reclaim' },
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
          invoke: bestEffort('tearDown', 'releasing'),
          on: { abort: 'releasing' },
        },
        releasing: {
          entry: 'abandon',
          invoke: {
            src: 'release',
            input: releaseInput,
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
