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
import { GvnicError, hasCode, toError } from '../util/errors.js';
import { AdminError } from '../hw/admin/queue.js';
import type { Hold } from '../streams/backpressure/source.js';
import type { Controls, Step } from './controls.js';
import type { Fault, LifecycleEvent, ResetCause } from './events.js';
import { queueMachine } from './queue.js';
import { releaseMachine } from './release.js';
import type { Answer, DesiredConfig, Outcome, Request } from './requests.js';

export interface LifecycleContext {
  readonly controls: Controls;
  readonly queues: readonly string[];
  /** Bring-ups in a row that failed. */
  readonly failedStarts: number;
  /** Runs in a row that ended in a fault before they had done any good. */
  readonly fruitlessRuns: number;
  readonly cause?: ResetCause;
  readonly error?: Error;
  readonly config: DesiredConfig;
  /** Not yet answered. The first is being served, and stays through a reset that cuts it short. */
  readonly requests: readonly Request[];
  readonly attempts: number;
  /** The first request needs a restart. `config` changes only if the device starts with this one. */
  readonly trial?: { readonly config: DesiredConfig } | { readonly refusal: Error };
}

/** What the device is to be started with. */
export function configOf({ config, trial }: LifecycleContext): DesiredConfig {
  return trial && 'config' in trial ? trial.config : config;
}

export interface Task {
  readonly controls: Controls;
  readonly config: DesiredConfig;
}

const MAX_FRUITLESS_RUNS = 25;
/** A request's command may itself be what resets the device. */
const MAX_ATTEMPTS = 5;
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

function nextRequest({ requests }: LifecycleContext): Partial<LifecycleContext> {
  return { requests: requests.slice(1), attempts: 0 };
}

export const lifecycleSetup = setup({
  types: {
    // Without one, the machine can still be drawn and walked.
    input: {} as Controls | undefined,
    context: {} as LifecycleContext,
    events: {} as LifecycleEvent,
    emitted: {} as Answer,
  },
  actors: {
    probe: fromPromise(async ({ input }: { input: Controls }) => input.probe()),
    step: fromPromise<void, Task & { step: Step }>(async ({ input, signal }) =>
      input.controls.perform(input.step, input.config, signal),
    ),
    serveRequest: fromPromise<Outcome, Task & { request: Request }>(async ({ input, signal }) =>
      input.controls.serve(input.request, input.config, signal),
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

    queueRequest: assign({
      requests: ({ context }, request: Request) => [...context.requests, request],
    }),
    countAttempt: assign({ attempts: ({ context }) => context.attempts + 1 }),
    grant: enqueueActions(({ context, enqueue }, { config, result }: Outcome) => {
      enqueue.assign({ config, ...nextRequest(context) });
      enqueue(() => context.controls.refreshInfo());
      enqueue.emit({ type: 'answer', result });
    }),
    refuse: enqueueActions(({ context, enqueue }, error: unknown) => {
      enqueue.assign(nextRequest(context));
      enqueue.emit({ type: 'answer', error: toError(error) });
    }),
    beginTrial: assign({ trial: (_, { config }: Outcome) => ({ config }) }),
    rollBack: assign({ trial: ({ context }) => ({ refusal: context.error! }) }),
    endTrial: enqueueActions(({ context, enqueue }) => {
      const { trial } = context;
      if (trial === undefined) return;
      enqueue.assign({ config: configOf(context), trial: undefined, ...nextRequest(context) });
      enqueue.emit({ type: 'answer', ...('refusal' in trial && { error: trial.refusal }) });
    }),

    startQueues: enqueueActions(({ context: { controls }, enqueue }) => {
      const queues = controls.attachQueues();
      enqueue.assign({ queues: Object.keys(queues) });
      for (const [name, queue] of Object.entries(queues)) {
        const onStuck = (hold: Hold, ms: number): void =>
          controls.reportHold(queue.index, hold, ms);
        const input = { name, queue, txTimeoutMs: controls.txTimeoutMs, onStuck };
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
    // Falling back from settings that the device refuses costs a start.
    hopeless: ({ context: { error, failedStarts, controls, trial } }) =>
      error !== undefined &&
      (!isTransient(error) || failedStarts > controls.retries + (trial ? 1 : 0)),
    trialRefused: ({ context: { trial, error, failedStarts } }) =>
      trial !== undefined &&
      'config' in trial &&
      failedStarts > 0 &&
      hasCode(error, 'admin-refused', 'admin-timeout', 'out-of-memory'),
    hasRequest: ({ context }) => context.requests.length > 0,
    triedTooOften: ({ context }) => context.attempts >= MAX_ATTEMPTS,
    /** The rule may or may not be in the device. As in Linux, a reset settles that. */
    ruleInDoubt: ({ context }, error: unknown) =>
      error instanceof AdminError &&
      error.status === 'deadlineExceeded' &&
      context.requests[0]!.kind.endsWith('FlowRule'),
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
