// Patches globals so that code that was not passed a clock still runs on a scenario's virtual time.
// Each hook looks up which scenario is calling, so scenarios can run at once and all other code
// keeps real time. The lookup needs Node's AsyncLocalStorage: without it, nothing is patched.
import { asyncScheduler, type SchedulerLike } from 'rxjs';
import { rxjsDateProvider } from '../../../util/rxjs-internals.js';
import { provideEnvironments, type Environment } from '../../../util/environment.js';

/** The part of a `Simulation` that the hooks use. */
export interface SimulationContext extends Environment {
  readonly scheduler: SchedulerLike;
  readonly rxjsIsVirtual: boolean;
  /** The real date at which the scenario started, in ms since 1970. */
  readonly startedAt: number;
  readonly ended: boolean;
  readonly onUnhandledError: ((error: unknown) => void) | undefined;
  noteRealTimer(): void;
}

const asyncHooks = globalThis.process?.getBuiltinModule?.('node:async_hooks');
const storage = asyncHooks && new asyncHooks.AsyncLocalStorage<SimulationContext | undefined>();
const realSetInterval = setInterval;

let activeRuns = 0;
let undo: (() => void)[] = [];

/** Runs `task` in `context`. The hooks stay installed while any such task is running. */
export async function runWithHooks<T>(
  context: SimulationContext,
  task: () => Promise<T>,
): Promise<T> {
  if (!storage) return task();
  if (activeRuns++ === 0)
    undo = [hookEnvironment(), hookRxjsTime(), hookSetTimeout(), hookProcessErrors()];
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
  const rxjsContext = (): SimulationContext | undefined => {
    // Leave RxJS alone if other code, such as fake timers, has replaced the timers or RxJS's clock.
    const isReplaced = setInterval !== realSetInterval || dateTimestampProvider.delegate !== dates;
    const context = isReplaced || before ? undefined : currentContext();
    return context?.rxjsIsVirtual ? context : undefined;
  };
  const dates = {
    now(): number {
      const context = rxjsContext();
      // Count from the real date, so that `timer(date)` still fires at the right time.
      return context ? context.startedAt + context.clock.now() : (before ?? Date).now();
    },
  };
  const real = asyncScheduler.schedule.bind(asyncScheduler);
  const schedule: typeof real = (work, delay, state) =>
    rxjsContext()?.scheduler.schedule(work, delay, state) ?? real(work, delay, state);
  const undos = [
    patchProperty(dateTimestampProvider, 'delegate', dates),
    patchProperty(asyncScheduler, 'schedule', schedule),
  ];
  return () => undos.forEach((each) => each());
}

/**
 * RxJS rethrows an unhandled error from a real timer, which may fire after the scenario has ended.
 * This hook moves that timer to the virtual clock, and records any other real timer.
 */
function hookSetTimeout(): () => void {
  const apply = (real: typeof setTimeout, self: unknown, args: unknown[]): unknown => {
    const [task, ms] = args;
    const context = currentContext();
    if (context?.onUnhandledError && ms === undefined && isRxjsErrorReport(task))
      return (context.clock.defer(task), 0);
    context?.noteRealTimer();
    return Reflect.apply(real, self, args);
  };
  return patchProperty(globalThis, 'setTimeout', new Proxy(setTimeout, { apply }));
}

/** Recognises RxJS's rethrow callback by a property name in its source, which minifiers keep. */
function isRxjsErrorReport(task: unknown): task is () => void {
  return typeof task === 'function' && String(task).includes('onUnhandledError');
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
