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
import type { SessionStep } from '../hw/control/session.js';
import { serveRequest, type RequestOutcome, type DeviceRequest } from '../hw/control/requests.js';
import type { DesiredConfig } from '../hw/control/settings.js';
import { driverOf, findBindings, type DriverBindings } from './bindings.js';
import {
  degradedEvent,
  fault,
  readStatus,
  type Answer,
  type FaultEvent,
  type LifecycleEvent,
  type ResetCause,
  type StatusEvent,
} from './events.js';
import type { LifecycleOptions } from './options.js';
import { queueMachine } from './queue.js';
import { decideRecovery, type Recovery, type RecoveryFacts } from './recovery.js';
import { releaseMachine } from './release.js';

export interface LifecycleContext {
  readonly options: LifecycleOptions;
  /** The facts about the device that guards and delays need, as of its last start. */
  readonly device: Readonly<Record<'polled' | 'timestamps' | 'mayMissHostReset', boolean>>;
  /** The action to take once the device has confirmed its reset. It is set in `resetting`. */
  readonly recovery?: Recovery;
  /** The ids of the queues' actors. */
  readonly queueIds: readonly string[];
  /** The number of consecutive bring-ups that have failed. */
  readonly failedStarts: number;
  /** The number of consecutive runs that ended in a fault early, and without moving a packet. */
  readonly consecutiveResets: number;
  readonly cause?: ResetCause;
  readonly error?: Error;
  readonly desired: DesiredConfig;
  /** The unanswered requests. The first is being served, and is retried after a reset. */
  readonly requests: readonly DeviceRequest[];
  readonly attempts: number;
  /** The config that a restart is testing for the first request, or the error that refused it. */
  readonly trial?: { readonly desired: DesiredConfig } | { readonly refusal: Error };
}

/** Returns the config to start with. A trial config becomes `desired` only if it works. */
export function desiredOf({ desired, trial }: LifecycleContext): DesiredConfig {
  return trial && 'desired' in trial ? trial.desired : desired;
}

/** Returns the inputs of `decideRecovery` that the context holds. The adapter supplies the rest. */
export function recoveryFactsOf({
  error,
  failedStarts,
  options,
  trial,
}: LifecycleContext): Omit<RecoveryFacts, 'fallback' | 'mayMissHostReset'> {
  const phase = trial === undefined ? 'none' : 'desired' in trial ? 'trying' : 'rolledBack';
  return { error, failedStarts, retries: options.retries, trial: phase };
}

const MAX_CONSECUTIVE_RESETS = 25;
/** The limit on attempts at one request, whose own command may be what resets the device. */
const MAX_ATTEMPTS = 5;
/** Each phase of bring-up may last this many admin timeouts. `setupDeadline` adds more. */
const SETUP_TIMEOUTS = 10;
const FIRST_BACK_OFF_MS = 10;
const MAX_BACK_OFF_MS = 2000;

/** Allows one more admin timeout for each flow rule, and for each further queue's page list. */
function setupDeadline(context: LifecycleContext): number {
  const { rules, settings } = desiredOf(context);
  const pageLists = 2 * (Math.max(1, Number(settings.queues) || 1) - 1);
  const commands = SETUP_TIMEOUTS + rules.length + pageLists;
  return Math.min(commands * context.options.adminTimeoutMs, 2 ** 31 - 1);
}

function runWasHealthy(scope: { system: object }): boolean {
  return findBindings(scope)?.queues.runWasHealthy() ?? true;
}

function nextRequest({ requests }: LifecycleContext): Partial<LifecycleContext> {
  return { requests: requests.slice(1), attempts: 0 };
}

/** Stops the device and ends the streams, with an error if the NIC has failed. */
export function shutDown({ adapter, queues }: DriverBindings, error?: Error): void {
  adapter.quiesce();
  queues.retire();
  queues.end(error);
  // Free DMA memory only after the workers have delivered their packets, which lie in that memory.
  const { remote } = queues;
  const free = (): void => adapter.freeMemoryIfSafe();
  if (remote === undefined || remote.isEmpty) return free();
  remote.stop();
  void remote.recall().then(free);
}

export const lifecycleSetup = setup({
  types: {
    // The input is optional, so that the chart can be drawn and tested with no device.
    input: {} as LifecycleOptions | undefined,
    context: {} as LifecycleContext,
    events: {} as LifecycleEvent,
    emitted: {} as Answer,
  },
  actors: {
    probe: fromPromise<boolean>(async (scope) => driverOf(scope).adapter.probe()),
    startSession: fromPromise(async (scope) => driverOf(scope).adapter.startSession()),
    step: fromPromise<void, { step: SessionStep; desired: DesiredConfig }>(
      async ({ input, signal, system }) => {
        const session = driverOf({ system }).adapter.session!;
        await session[input.step](session.admin.until(signal), input.desired);
      },
    ),
    confirmStatus: fromPromise(async (scope) => {
      const status = readStatus(driverOf(scope).adapter);
      if (status.type === 'fault') throw status.error;
    }),
    serveRequest: fromPromise<RequestOutcome, { request: DeviceRequest; desired: DesiredConfig }>(
      ({ input, signal, system }) =>
        serveRequest(driverOf({ system }).adapter, input.desired, input.request, signal),
    ),
    readStatus: fromPromise<StatusEvent>(async (scope) => readStatus(driverOf(scope).adapter)),
    managementInterrupts: fromEventObservable((scope) => {
      const { adapter } = driverOf(scope);
      return adapter.management$.pipe(
        startWith(undefined),
        map(() => readStatus(adapter)),
      );
    }),
    adminFailures: fromEventObservable((scope) =>
      driverOf(scope).adapter.adminFailure$.pipe(
        map((error) =>
          fault(hasCode(error, 'device-reset') ? 'silent-reset' : 'admin-timeout', error),
        ),
      ),
    ),
    drain: fromObservable((scope) => driverOf(scope).queues.finishInFlight()),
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
    noteFault: assign((scope, { cause, error }: FaultEvent) => {
      const consecutiveResets = runWasHealthy(scope) ? 0 : scope.context.consecutiveResets + 1;
      if (consecutiveResets < MAX_CONSECUTIVE_RESETS) return { cause, error, consecutiveResets };
      const message = `The device was reset ${consecutiveResets} times in a row without moving a packet. The last time: ${error.message}`;
      return {
        cause,
        error: new GvnicError('reset-loop', message, { cause: error }),
        consecutiveResets,
      };
    }),
    noteDeliberateReset: assign((scope, cause: ResetCause) => ({
      cause,
      consecutiveResets: runWasHealthy(scope) ? 0 : scope.context.consecutiveResets,
    })),
    noteStarted: assign({
      failedStarts: 0,
      cause: undefined,
      error: undefined,
      recovery: undefined,
    }),

    queueRequest: assign({
      requests: ({ context }, request: DeviceRequest) => [...context.requests, request],
    }),
    countAttempt: assign({ attempts: ({ context }) => context.attempts + 1 }),
    grant: enqueueActions(({ context, enqueue }, { desired, result }: RequestOutcome) => {
      enqueue.assign({ desired, ...nextRequest(context) });
      enqueue.emit({ type: 'answer', result });
    }),
    refuse: enqueueActions(({ context, enqueue }, error: unknown) => {
      enqueue.assign(nextRequest(context));
      enqueue.emit({ type: 'answer', error: toError(error) });
    }),
    beginTrial: assign({ trial: (_, { desired }: RequestOutcome) => ({ desired }) }),
    rollBack: assign({ trial: ({ context }) => ({ refusal: context.error! }) }),
    planRecovery: assign(({ context, system }) => {
      const adapter = findBindings({ system })?.adapter;
      const recovery = decideRecovery({
        ...recoveryFactsOf(context),
        mayMissHostReset: adapter?.resetDetector?.mayMissHostReset ?? false,
        fallback: (isLastChance) =>
          adapter?.fallback(context.desired, context.error!, isLastChance),
      });
      return { recovery };
    }),
    degrade: enqueueActions(({ context: { recovery, error, trial }, enqueue }) => {
      const { desired, lost } = (recovery as Recovery & { type: 'degrade' }).fallback;
      enqueue.assign({ desired, failedStarts: 1 });
      if (trial && 'desired' in trial) enqueue.assign({ trial: { refusal: error! } });
      for (const feature of lost)
        enqueue((scope) => driverOf(scope).log(degradedEvent(feature, error!)));
    }),
    endTrial: enqueueActions(({ context, enqueue }) => {
      const { trial } = context;
      if (trial === undefined) return;
      enqueue.assign({ desired: desiredOf(context), trial: undefined, ...nextRequest(context) });
      enqueue.emit({ type: 'answer', ...('refusal' in trial && { error: trial.refusal }) });
    }),

    noteDevice: assign({
      device: (scope) => {
        const adapter = findBindings(scope)?.adapter;
        if (adapter === undefined) return scope.context.device;
        const { limits, config } = adapter.session!;
        const { mayMissHostReset } = adapter.resetDetector!;
        return { polled: !limits.hasInterrupts, timestamps: config.timestamps, mayMissHostReset };
      },
    }),
    commitConfig(scope) {
      const { adapter, queues } = driverOf(scope);
      adapter.commitConfig();
      queues.setFilter(adapter.running!.config.filter);
    },
    trimMemory: (scope) => driverOf(scope).adapter.trimMemory(),
    startQueues: enqueueActions(({ context: { options }, system, enqueue }) => {
      const driver = findBindings({ system });
      const queueIds = driver?.queues.attach(driver.adapter.session!) ?? [];
      driver?.queues.remote?.attach(driver.adapter.session!);
      enqueue.assign({ queueIds });
      for (const name of queueIds)
        enqueue.spawnChild('queue', {
          id: name,
          input: { name, txTimeoutMs: options.txTimeoutMs },
        });
    }),
    checkQueues: enqueueActions(({ context, enqueue }) => {
      enqueue((scope) => driverOf(scope).queues.remote?.check());
      for (const name of context.queueIds) enqueue.sendTo(name, { type: 'check' });
    }),
    checkPulse({ context: { desired }, system }) {
      const { session, resetDetector } = driverOf({ system }).adapter;
      if (resetDetector!.mayMissHostReset && !desired.skipped?.includes('pulse'))
        session?.checkPulse();
    },
    stopQueues: enqueueActions(({ context, enqueue }) => {
      enqueue((scope) => driverOf(scope).queues.remote?.stop());
      for (const name of context.queueIds) {
        enqueue.sendTo(name, { type: 'stop' });
        enqueue.stopChild(name);
      }
      enqueue.assign({ queueIds: [] });
    }),

    setLink(scope, up: boolean) {
      const driver = driverOf(scope);
      if (driver.queues.setLink(up)) driver.log({ type: 'link', up });
    },
    /** Rejects the admin commands that the device has not answered yet. */
    abandon: (scope) => driverOf(scope).adapter.session?.abandon(),
    /** After a confirmed reset, settles the frames in flight and frees the session's DMA memory. */
    reclaim(scope) {
      const driver = driverOf(scope);
      const counts = driver.queues.retire();
      driver.adapter.endSession();
      driver.log({ type: 'reset', cause: scope.context.cause!, ...counts });
    },
    reclaimForGood(scope) {
      driverOf(scope).queues.retire();
      driverOf(scope).adapter.endSession();
    },
    refuseWork: (scope) => driverOf(scope).queues.refuse(),
    fail: (scope) => shutDown(driverOf(scope), scope.context.error),
    disconnect(scope) {
      shutDown(driverOf(scope));
      driverOf(scope).adapter.disconnect();
    },
  },
  guards: {
    canDoWithout: ({ context }) => context.recovery?.type === 'degrade',
    isFatal: ({ context }) => context.recovery?.type === 'fail',
    trialRefused: ({ context }) => context.recovery?.type === 'rollBack',
    hasRequest: ({ context }) => context.requests.length > 0,
    /** Blames the request for a timeout, unless it is the first and a host reset may explain it. */
    requestTimedOut: ({ context: { device, attempts } }, cause: ResetCause) =>
      cause === 'admin-timeout' && (attempts > 1 || !device.mayMissHostReset),
    triedTooOften: ({ context }) => context.attempts >= MAX_ATTEMPTS,
    /** A flow rule timed out and may or may not be installed. As in Linux, a reset settles that. */
    ruleInDoubt: ({ context }, error: unknown) =>
      error instanceof AdminError &&
      error.status === 'deadlineExceeded' &&
      context.requests[0]!.kind.endsWith('FlowRule'),
    stampsPackets: ({ context }) => context.device.timestamps,
    lastStartFailed: ({ context }) => context.failedStarts > 0,
  },
  delays: {
    drainDeadline: 250,
    clockInterval: 250,
    setupDeadline: ({ context }) => setupDeadline(context),
    watchdogInterval: ({ context: { options, device } }) =>
      options.watchdogMs ?? (device.polled ? 100 : 1000),
    backOff: ({ context }) =>
      Math.min(FIRST_BACK_OFF_MS * 3 ** (context.failedStarts - 1), MAX_BACK_OFF_MS),
  },
});
