// The actors, actions, guards and delays that the lifecycle chart refers to by name.
import { map, startWith } from 'rxjs';
import {
  assign,
  enqueueActions,
  fromEventObservable,
  fromObservable,
  fromPromise,
  raise,
  setup,
} from 'xstate';
import { GvnicError, hasCode, toError } from '../util/errors.js';
import { AdminError } from '../hw/control/admin/queue.js';
import type { Adapter } from '../hw/control/adapter.js';
import type { Step } from '../hw/control/session.js';
import type { DesiredConfig } from '../hw/control/settings.js';
import type { QueueSet } from '../streams/queue-set.js';
import {
  degradedEvent,
  fault,
  readStatus,
  type Answer,
  type DegradedEvent,
  type FaultEvent,
  type HoldEvent,
  type LifecycleEvent,
  type LinkEvent,
  type ResetCause,
  type ResetEvent,
} from './events.js';
import type { LifecycleOptions } from './options.js';
import { queueMachine } from './queue.js';
import { releaseMachine } from './release.js';
import { serveRequest, type Outcome, type Request } from '../hw/control/requests.js';

export interface LifecycleInput {
  readonly adapter: Adapter;
  readonly queues: QueueSet;
  readonly options: LifecycleOptions;
  readonly log: (event: ResetEvent | LinkEvent | HoldEvent | DegradedEvent) => void;
}

/** All that the machine reads without running an action or an actor. For drawing and walking it. */
export const withoutDevice = {
  adapter: { fallback: () => undefined },
  queues: { hasProvedItself: () => true, attach: () => ({}) },
  options: { settings: {}, retries: 5, adminTimeoutMs: 2000 },
} as unknown as LifecycleInput;

export interface LifecycleContext extends LifecycleInput {
  /** The ids of the queues' actors. */
  readonly queueIds: readonly string[];
  /** Bring-ups in a row that failed. */
  readonly failedStarts: number;
  /** Runs in a row that ended in a fault before they had done any good. */
  readonly consecutiveResets: number;
  readonly cause?: ResetCause;
  readonly error?: Error;
  readonly desired: DesiredConfig;
  /** Not yet answered. The first is being served, and stays through a reset that cuts it short. */
  readonly requests: readonly Request[];
  readonly attempts: number;
  /** The first request needs a restart. `desired` changes only if the device starts with this one. */
  readonly trial?: { readonly desired: DesiredConfig } | { readonly refusal: Error };
}

/** What the device is to be started with. */
export function desiredOf({ desired, trial }: LifecycleContext): DesiredConfig {
  return trial && 'desired' in trial ? trial.desired : desired;
}

export interface Task {
  readonly adapter: Adapter;
  readonly desired: DesiredConfig;
}

const MAX_CONSECUTIVE_RESETS = 25;
/** A request's command may itself be what resets the device. */
const MAX_ATTEMPTS = 5;
/** A phase of bring-up may take as long as this many slow admin commands, and one for each extra. */
const SETUP_PATIENCE = 10;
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

/** Falling back from settings that the device refuses costs a start. */
function isFatal({ error, failedStarts, options, trial }: LifecycleContext): boolean {
  if (error === undefined) return false;
  return !isTransient(error) || failedStarts > options.retries + (trial ? 1 : 0);
}

/** Flow rules and page lists each take a command of their own. */
function setupDeadline(context: LifecycleContext): number {
  const { rules, settings } = desiredOf(context);
  const pageLists = 2 * (Math.max(1, Number(settings.queues) || 1) - 1);
  const commands = SETUP_PATIENCE + rules.length + pageLists;
  return Math.min(commands * context.options.adminTimeoutMs, 2 ** 31 - 1);
}

function nextRequest({ requests }: LifecycleContext): Partial<LifecycleContext> {
  return { requests: requests.slice(1), attempts: 0 };
}

/** Stops the device and ends the streams, with an error if the NIC has failed. */
export function shutDown(
  { adapter, queues }: Pick<LifecycleInput, 'adapter' | 'queues'>,
  error?: Error,
): void {
  adapter.quiesce();
  queues.retire();
  queues.end(error);
  // Workers first deliver the packets that they have, which lie in that memory.
  const { elsewhere } = queues;
  const free = (): void => adapter.freeMemoryIfSafe();
  if (elsewhere?.isEmpty ?? true) free();
  void elsewhere?.end(error).then(free);
}

export const lifecycleSetup = setup({
  types: {
    // Without one, the machine can still be drawn and walked.
    input: {} as LifecycleInput | undefined,
    context: {} as LifecycleContext,
    events: {} as LifecycleEvent,
    emitted: {} as Answer,
  },
  actors: {
    probe: fromPromise(async ({ input }: { input: Adapter }) => input.probe()),
    startSession: fromPromise(async ({ input }: { input: Adapter }) => input.startSession()),
    step: fromPromise<void, Task & { step: Step }>(async ({ input, signal }) => {
      const session = input.adapter.session!;
      await session[input.step](session.admin.until(signal), input.desired);
    }),
    confirmStatus: fromPromise(async ({ input }: { input: Adapter }) => {
      const status = readStatus(input);
      if (status.type === 'fault') throw status.error;
    }),
    serveRequest: fromPromise<Outcome, Task & { request: Request }>(({ input, signal }) =>
      serveRequest(input.adapter.session!, input.desired, input.request, signal),
    ),
    readStatus: fromPromise(async ({ input }: { input: Adapter }) => readStatus(input)),
    managementInterrupts: fromEventObservable(({ input }: { input: Adapter }) =>
      input.management$.pipe(
        startWith(undefined),
        map(() => readStatus(input)),
      ),
    ),
    adminFailures: fromEventObservable(({ input }: { input: Adapter }) =>
      input.adminFailure$.pipe(
        map((error) =>
          fault(hasCode(error, 'device-reset') ? 'silent-reset' : 'admin-timeout', error),
        ),
      ),
    ),
    drain: fromObservable(({ input }: { input: QueueSet }) => input.finishInFlight()),
    release: releaseMachine,
    queue: queueMachine,
  },
  actions: {
    noteCause: assign((_, cause: ResetCause) => ({ cause, error: undefined })),
    noteError: assign({ error: (_, error: unknown) => toError(error) }),
    failStart: raise((_, error: unknown) => fault('start-failed', error)),
    noteFailedStart: assign(
      ({ context }, { cause, error }: Pick<FaultEvent, 'cause' | 'error'>) => ({
        cause,
        error,
        failedStarts: context.failedStarts + 1,
      }),
    ),
    noteFault: assign(({ context }, { cause, error }: FaultEvent) => {
      const consecutiveResets = context.queues.hasProvedItself()
        ? 0
        : context.consecutiveResets + 1;
      if (consecutiveResets < MAX_CONSECUTIVE_RESETS) return { cause, error, consecutiveResets };
      const message = `The device was reset ${consecutiveResets} times in a row without moving a packet. The last time: ${error.message}`;
      return {
        cause,
        error: new GvnicError('reset-loop', message, { cause: error }),
        consecutiveResets,
      };
    }),
    noteDeliberateReset: assign(({ context }, cause: ResetCause) => ({
      cause,
      consecutiveResets: context.queues.hasProvedItself() ? 0 : context.consecutiveResets,
    })),
    noteStarted: assign({ failedStarts: 0, cause: undefined, error: undefined }),

    queueRequest: assign({
      requests: ({ context }, request: Request) => [...context.requests, request],
    }),
    countAttempt: assign({ attempts: ({ context }) => context.attempts + 1 }),
    grant: enqueueActions(({ context, enqueue }, { desired, result }: Outcome) => {
      enqueue.assign({ desired, ...nextRequest(context) });
      enqueue.emit({ type: 'answer', result });
    }),
    refuse: enqueueActions(({ context, enqueue }, error: unknown) => {
      enqueue.assign(nextRequest(context));
      enqueue.emit({ type: 'answer', error: toError(error) });
    }),
    beginTrial: assign({ trial: (_, { desired }: Outcome) => ({ desired }) }),
    rollBack: assign({ trial: ({ context }) => ({ refusal: context.error! }) }),
    degrade: enqueueActions(({ context: { adapter, desired, error, trial, log }, enqueue }) => {
      const fallback = adapter.fallback(desired, error!, true)!;
      enqueue.assign({ desired: fallback.desired, failedStarts: 1 });
      if (trial && 'desired' in trial) enqueue.assign({ trial: { refusal: error! } });
      for (const feature of fallback.lost) enqueue(() => log(degradedEvent(feature, error!)));
    }),
    endTrial: enqueueActions(({ context, enqueue }) => {
      const { trial } = context;
      if (trial === undefined) return;
      enqueue.assign({ desired: desiredOf(context), trial: undefined, ...nextRequest(context) });
      enqueue.emit({ type: 'answer', ...('refusal' in trial && { error: trial.refusal }) });
    }),

    commitConfig({ context: { adapter, queues } }) {
      adapter.commitConfig();
      queues.setFilter(adapter.running!.config.filter);
    },
    trimMemory: ({ context }) => context.adapter.trimMemory(),
    startQueues: enqueueActions(({ context: { adapter, queues, options, log }, enqueue }) => {
      const attached = queues.attach(adapter.session!);
      queues.elsewhere?.attach(adapter.session!);
      enqueue.assign({ queueIds: Object.keys(attached) });
      for (const [name, queue] of Object.entries(attached)) {
        const input = { name, queue, txTimeoutMs: options.txTimeoutMs, log };
        enqueue.spawnChild('queue', { id: name, input });
      }
    }),
    checkQueues: enqueueActions(({ context, enqueue }) => {
      enqueue(() => context.queues.elsewhere?.check());
      for (const name of context.queueIds) enqueue.sendTo(name, { type: 'check' });
    }),
    checkPulse({ context: { adapter, desired } }) {
      if (!desired.skipped?.includes('pulse')) adapter.session?.checkPulse();
    },
    stopQueues: enqueueActions(({ context, enqueue }) => {
      enqueue(() => context.queues.elsewhere?.stop());
      for (const name of context.queueIds) {
        enqueue.sendTo(name, { type: 'stop' });
        enqueue.stopChild(name);
      }
      enqueue.assign({ queueIds: [] });
    }),

    setLink({ context: { queues, log } }, up: boolean) {
      if (queues.setLink(up)) log({ type: 'link', up });
    },
    /** Stops waiting for the device's answers. */
    abandon: ({ context }) => context.adapter.session?.abandon(),
    /** The device has confirmed its reset, so what was in flight settles, and its memory is freed. */
    reclaim({ context: { adapter, queues, cause, log } }) {
      const counts = queues.retire();
      adapter.endSession();
      log({ type: 'reset', cause: cause!, ...counts });
    },
    reclaimForGood({ context: { adapter, queues } }) {
      queues.retire();
      adapter.endSession();
    },
    refuseWork: ({ context }) => context.queues.refuse(),
    fail: ({ context }) => shutDown(context, context.error),
    disconnect({ context }) {
      shutDown(context);
      context.adapter.disconnect();
    },
  },
  guards: {
    isFatal: ({ context }) => isFatal(context),
    canDoWithout: ({ context }) =>
      context.error !== undefined &&
      context.adapter.fallback(context.desired, context.error, isFatal(context)) !== undefined,
    trialRefused({ context: { adapter, trial, error, failedStarts, options } }) {
      // A first timeout may be a reset by the host, where that shows in no other way.
      const excused = adapter.mayHideHostReset && failedStarts === 1 && options.retries > 0;
      const refused =
        hasCode(error, 'admin-refused', 'out-of-memory') ||
        (hasCode(error, 'admin-timeout') && !excused);
      return trial !== undefined && 'desired' in trial && failedStarts > 0 && refused;
    },
    hasRequest: ({ context }) => context.requests.length > 0,
    /** Where a reset by the host shows only as a timeout, the first may not be the request's doing. */
    requestTimedOut: ({ context: { adapter, attempts } }, cause: ResetCause) =>
      cause === 'admin-timeout' && (attempts > 1 || !adapter.mayHideHostReset),
    triedTooOften: ({ context }) => context.attempts >= MAX_ATTEMPTS,
    /** The rule may or may not be in the device. As in Linux, a reset settles that. */
    ruleInDoubt: ({ context }, error: unknown) =>
      error instanceof AdminError &&
      error.status === 'deadlineExceeded' &&
      context.requests[0]!.kind.endsWith('FlowRule'),
    stampsPackets: ({ context }) => context.adapter.session?.config.timestamps ?? true,
    lastStartFailed: ({ context }) => context.failedStarts > 0,
  },
  delays: {
    drainDeadline: 250,
    clockInterval: 250,
    setupDeadline: ({ context }) => setupDeadline(context),
    watchdogInterval: ({ context: { options, adapter } }) =>
      options.watchdogMs ?? (adapter.polled ? 100 : 1000),
    backOff: ({ context }) =>
      Math.min(FIRST_BACK_OFF_MS * 3 ** (context.failedStarts - 1), MAX_BACK_OFF_MS),
  },
});
