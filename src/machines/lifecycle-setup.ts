// The actors, actions, guards and delays that the lifecycle chart refers to by name.
import { map, startWith } from 'rxjs';
import {
  assign,
  enqueueActions,
  fromEventObservable,
  fromObservable,
  fromPromise,
  setup,
} from 'xstate';
import { GvnicError, hasCode, toError } from '../base/errors.js';
import type { Controls, Step } from './controls.js';
import type { Fault, LifecycleEvent, ResetCause } from './events.js';
import { queueMachine } from './queue.js';
import { releaseMachine } from './release.js';

export interface LifecycleContext {
  readonly controls: Controls;
  readonly queues: readonly string[];
  /** Bring-ups in a row that failed. */
  readonly failedStarts: number;
  /** Runs in a row that ended in a fault before they had done any good. */
  readonly fruitlessRuns: number;
  readonly cause?: ResetCause;
  readonly error?: Error;
}

const MAX_FRUITLESS_RUNS = 25;
const FIRST_BACK_OFF_MS = 10;
const MAX_BACK_OFF_MS = 2000;

/** Whether another attempt could end differently. */
function isTransient(error: Error): boolean {
  return hasCode(
    error,
    'admin-refused',
    'admin-timeout',
    'device-fault',
    'device-reset',
    'out-of-memory',
  );
}

export const lifecycleSetup = setup({
  types: { input: {} as Controls, context: {} as LifecycleContext, events: {} as LifecycleEvent },
  actors: {
    probe: fromPromise(async ({ input }: { input: Controls }) => input.probe()),
    step: fromPromise(async ({ input }: { input: { controls: Controls; step: Step } }) =>
      input.controls.perform(input.step),
    ),
    readStatus: fromPromise(async ({ input }: { input: Controls }) => input.readStatus()),
    managementInterrupts: fromEventObservable(({ input }: { input: Controls }) =>
      input.management$.pipe(
        startWith(undefined),
        map(() => input.readStatus()),
      ),
    ),
    drain: fromObservable(({ input }: { input: Controls }) => input.drain()),
    release: releaseMachine,
    queue: queueMachine,
  },
  actions: {
    noteCause: assign((_, cause: ResetCause) => ({ cause, error: undefined })),
    noteError: assign({ error: (_, error: unknown) => toError(error) }),
    noteFailedStart: assign(({ context }, fault: Pick<Fault, 'cause' | 'error'>) => ({
      cause: fault.cause,
      error: fault.error,
      failedStarts: context.failedStarts + 1,
    })),
    noteFault: assign(({ context }, { cause, error }: Fault) => {
      const fruitlessRuns = context.controls.hasProvedItself() ? 0 : context.fruitlessRuns + 1;
      if (fruitlessRuns < MAX_FRUITLESS_RUNS) return { cause, error, fruitlessRuns };
      const message = `The device was reset ${fruitlessRuns} times in a row without moving a packet. The last time: ${error.message}`;
      return {
        cause,
        error: new GvnicError('reset-loop', message, { cause: error }),
        fruitlessRuns,
      };
    }),
    noteRequest: assign(({ context }, cause: ResetCause) => ({
      cause,
      fruitlessRuns: context.controls.hasProvedItself() ? 0 : context.fruitlessRuns,
    })),
    noteStarted: assign({ failedStarts: 0, cause: undefined, error: undefined }),

    startQueues: enqueueActions(({ context: { controls }, enqueue }) => {
      const queues = controls.attachQueues();
      enqueue.assign({ queues: Object.keys(queues) });
      for (const [name, queue] of Object.entries(queues)) {
        const input = { name, queue, txTimeoutMs: controls.txTimeoutMs };
        enqueue.spawnChild('queue', { id: name, input });
      }
    }),
    checkQueues: enqueueActions(({ context, enqueue }) => {
      for (const name of context.queues) enqueue.sendTo(name, { type: 'check' });
    }),
    stopQueues: enqueueActions(({ context, enqueue }) => {
      for (const name of context.queues) {
        enqueue.sendTo(name, { type: 'stop' });
        enqueue.stopChild(name);
      }
      enqueue.assign({ queues: [] });
    }),

    setLink: ({ context }, up: boolean) => context.controls.setLink(up),
    abandon: ({ context }) => context.controls.abandon(),
    reclaim: ({ context }) => context.controls.reclaim(context.cause),
    reclaimForGood: ({ context }) => context.controls.reclaim(),
    refuseWork: ({ context }) => context.controls.refuseWork(),
    fail: ({ context }) => context.controls.fail(context.error!),
    disconnect: ({ context }) => context.controls.disconnect(),
  },
  guards: {
    hopeless: ({ context: { error, failedStarts, controls } }) =>
      error !== undefined && (!isTransient(error) || failedStarts > controls.retries),
    stampsPackets: ({ context }) => context.controls.timestamps,
    lastStartFailed: ({ context }) => context.failedStarts > 0,
  },
  delays: {
    drainDeadline: 250,
    clockInterval: 250,
    setupDeadline: ({ context }) => context.controls.setupTimeoutMs,
    watchdogInterval: ({ context }) => context.controls.watchdogMs,
    backOff: ({ context }) =>
      Math.min(FIRST_BACK_OFF_MS * 3 ** (context.failedStarts - 1), MAX_BACK_OFF_MS),
  },
});
