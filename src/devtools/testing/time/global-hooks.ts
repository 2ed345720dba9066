// Patches globals so that code that was not passed a clock still runs on a scenario's virtual time.
// Each hook looks up which scenario is calling, so scenarios can run at once and all other code
// keeps real time. The lookup needs Node's AsyncLocalStorage: without it, nothing is patched.
import { asyncScheduler, type SchedulerLike } from 'rxjs';
import { rxjsDateProvider } from '../../../util/rxjs-internals.js';
import { provideEnvironments, type Environment } from '../../../util/environment.js';
import { hasForeignFakeTimers } from './global-time.js';

/** The part of a `Simulation` that the hooks use. */
export interface SimulationContext extends Environment {
  readonly scheduler: SchedulerLike;
  readonly rxjsIsVirtual: boolean;
  /** The real date at which the scenario started, in ms since 1970. */
  readonly startedAt: number;
  readonly ended: boolean;
  readonly onUnhandledError: ((error: unknown) => void) | undefined;
  noteRealTimer(): void;
  /** Called when an RxJS timer cannot follow virtual time, because `owner` controls it. */
  noteRxjsTimeOwner(owner: string): void;
}

const asyncHooks = globalThis.process?.getBuiltinModule?.('node:async_hooks');
const storage = asyncHooks && new asyncHooks.AsyncLocalStorage<SimulationContext | undefined>();

let activeRuns = 0;
let undo: (() => void)[] = [];

/** Runs `task` in `context`. The hooks stay installed while any such task is running. */
export async function runWithHooks<T>(
  context: SimulationContext,
  task: () => Promise<T>,
): Promise<T> {
  if (!storage) return task();
  if (activeRuns++ === 0)
    undo = [hookEnvironment(), hookRxjsTime(), watchRealTimers(), hookProcessErrors()];
  try {
    return await storage.run(context, task);
  } finally {
    if (--activeRuns === 0) for (const each of undo) each();
  }
}

/** Runs `task` in another context, or on real time with none. Works only inside `runWithHooks`. */
export function runInContext<T>(context: SimulationContext | undefined, task: () => T): T {
  return storage && activeRuns > 0 ? storage.run(context, task) : task();
}

export function currentContext(): SimulationContext | undefined {
  const context = storage?.getStore();
  return context?.ended ? undefined : context;
}

function hookEnvironment(): () => void {
  provideEnvironments(currentContext);
  return () => {
    provideEnvironments(undefined);
    // An enabled AsyncLocalStorage slows down every promise in the process.
    storage!.disable();
  };
}

function hookRxjsTime(): () => void {
  const dateTimestampProvider = rxjsDateProvider();
  const before = dateTimestampProvider.delegate;
  // A test that has taken control of RxJS's time means to advance that time itself.
  const otherOwner = (): string | undefined => {
    if (before || dateTimestampProvider.delegate !== dates) return "RxJS's TestScheduler";
    return hasForeignFakeTimers() ? "the test's fake timers" : undefined;
  };
  const rxjsContext = (): SimulationContext | undefined => {
    const context = currentContext();
    return context?.rxjsIsVirtual && !otherOwner() ? context : undefined;
  };
  const dates = {
    now(): number {
      const context = rxjsContext();
      // Count from the real date, so that `timer(date)` still fires at the right time.
      return context ? context.startedAt + context.clock.now() : (before ?? Date).now();
    },
  };
  const real = asyncScheduler.schedule.bind(asyncScheduler);
  const schedule: typeof real = (work, delay, state) => {
    const [context, owner] = [currentContext(), otherOwner()];
    if (context?.rxjsIsVirtual && !owner) return context.scheduler.schedule(work, delay, state);
    if (context?.rxjsIsVirtual) context.noteRxjsTimeOwner(owner!);
    return real(work, delay, state);
  };
  const undos = [
    patchProperty(dateTimestampProvider, 'delegate', dates),
    patchProperty(asyncScheduler, 'schedule', schedule),
  ];
  return () => undos.forEach((each) => each());
}

/** Reports each real timer that a scenario's code sets, by whatever function. */
function watchRealTimers(): () => void {
  const init = (_id: number, type: string): void => {
    if (type === 'Timeout') currentContext()?.noteRealTimer();
  };
  const hook = asyncHooks.createHook({ init }).enable();
  return () => void hook.disable();
}

/** Takes unhandled errors in `process.emit`. With a listener, the test runner sees them too. */
function hookProcessErrors(): () => void {
  const emit = process.emit.bind(process) as (...args: unknown[]) => boolean;
  const interceptedPromises = new WeakSet<object>();
  const intercept = (...args: unknown[]): boolean => {
    const [event, first, second] = args;
    if (event === 'rejectionHandled' && interceptedPromises.has(first as object)) return true;
    const isUnhandled = event === 'unhandledRejection' || event === 'uncaughtException';
    const onUnhandledError = isUnhandled && currentContext()?.onUnhandledError;
    if (!onUnhandledError) return emit(...args);
    if (event === 'unhandledRejection') interceptedPromises.add(second as object);
    onUnhandledError(first);
    return true;
  };
  return patchProperty(process, 'emit', intercept as typeof process.emit);
}

/** Sets a property and returns an undo function, which does nothing if other code set it since. */
function patchProperty<T extends object, Key extends keyof T>(
  target: T,
  key: Key,
  value: T[Key],
): () => void {
  const own = Object.getOwnPropertyDescriptor(target, key);
  target[key] = value;
  return () => {
    if (target[key] !== value) return;
    if (own) Object.defineProperty(target, key, own);
    else delete target[key];
  };
}
