// The life of a NIC. Each step is an invoked actor, dropped when its state is left.
import { raise } from 'xstate';
import { GvnicError, hasCode, toError } from '../base/errors.js';
import type { Controls, Step } from './controls.js';
import { errorOf } from './events.js';
import { lifecycleSetup, type LifecycleContext } from './lifecycle-setup.js';

type Scope = { context: LifecycleContext };
const controls = ({ context }: Scope): Controls => context.controls;
const releaseErrorOf = ({ event }: { event: { output: { error?: Error } } }): unknown =>
  event.output.error;

/** A state that performs one step of bring-up, and goes on to `next`. */
function step(name: Step, next: string) {
  return lifecycleSetup.createStateConfig({
    invoke: {
      src: 'step',
      input: ({ context }) => ({ controls: context.controls, step: name }),
      onDone: next,
      onError: {
        actions: raise(({ event }) => ({
          type: 'fault',
          cause: 'start-failed',
          error: toError(event.error),
        })),
      },
    },
  });
}

const restartOnNewSettings = {
  target: '#resetting',
  actions: { type: 'noteRequest', params: 'reconfigure' },
} as const;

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
  context: ({ input }) => ({ controls: input, queues: [], failedStarts: 0, fruitlessRuns: 0 }),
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
      entry: ['noteStarted', 'startQueues'],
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
        // New settings take a restart. Frames in flight get a moment to finish first.
        settings: {
          initial: 'applied',
          states: {
            applied: { on: { reconfigure: 'draining' } },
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
                input: ({ context }) => ({ controls: context.controls, step: 'readClock' }),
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
                onDone: { target: 'waiting', actions: raise(({ event }) => event.output) },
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
                guard: ({ event }) => event.output.error !== undefined,
                target: '#failed',
                actions: { type: 'noteError', params: releaseErrorOf },
              },
              { guard: 'hopeless', target: '#failed', actions: 'reclaim' },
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
            input: ({ context }) => ({ controls: context.controls, step: 'tearDown' }),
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
                guard: ({ event }) => event.output.error === undefined,
                target: '#closed',
                actions: 'reclaimForGood',
              },
              {
                guard: ({ event }) => hasCode(event.output.error, 'device-removed'),
                target: '#closed',
              },
              { target: '#failed', actions: { type: 'noteError', params: releaseErrorOf } },
            ],
          },
        },
      },
    },

    failed: {
      id: 'failed',
      entry: 'fail',
      on: { close: 'closing.releasing', abort: 'closing.releasing' },
    },
    closed: { id: 'closed', type: 'final', entry: 'disconnect' },
  },
});
