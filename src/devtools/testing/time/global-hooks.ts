// Brings a scenario's time to code that was not handed it. The hooks below are global, but each asks
// whose code is calling, so two scenarios can run at once and all other code keeps real time. That
// takes Node's AsyncLocalStorage: without it, nothing is hooked.
import { asyncScheduler, type SchedulerLike } from 'rxjs';
import { rxjsDateProvider } from '../../../util/rxjs-internals.js';
import { provideEnvironments, type Environment } from '../../../util/environment.js';

export interface Ambient extends Environment {
  readonly scheduler: SchedulerLike;
  readonly leadsRxjs: boolean;
  /** The real date at its start. */
  readonly startedAt: number;
  readonly ended: boolean;
  readonly keepError: ((error: unknown) => void) | undefined;
  noteRealTimer(): void;
}

const asyncHooks = globalThis.process?.getBuiltinModule?.('node:async_hooks');
const storage = asyncHooks && new asyncHooks.AsyncLocalStorage<Ambient | undefined>();
const realSetInterval = setInterval;

let running = 0;
let undo: (() => void)[] = [];

export async function within<T>(ambient: Ambient, task: () => Promise<T>): Promise<T> {
  if (!storage) return task();
  if (running++ === 0)
    undo = [hookEnvironment(), hookTime(), hookSetTimeout(), hookProcessErrors()];
  try {
    return await storage.run(ambient, task);
  } finally {
    if (--running === 0) for (const each of undo) each();
  }
}

/** Moves to another, or with none to real time. Call it from `within` some. */
export function enter<T>(ambient: Ambient | undefined, task: () => T): T {
  return storage && running > 0 ? storage.run(ambient, task) : task();
}

export function current(): Ambient | undefined {
  const ambient = storage?.getStore();
  return ambient?.ended ? undefined : ambient;
}

function hookEnvironment(): () => void {
  provideEnvironments(current);
  return () => {
    provideEnvironments(undefined);
    // While it is on, every promise in the process is slower.
    storage!.disable();
  };
}

function hookTime(): () => void {
  const dateTimestampProvider = rxjsDateProvider();
  const before = dateTimestampProvider.delegate;
  const leader = (): Ambient | undefined => {
    // Whoever has replaced the timers, or RxJS's own time, means to drive them.
    const isReplaced = setInterval !== realSetInterval || dateTimestampProvider.delegate !== dates;
    const ambient = isReplaced || before ? undefined : current();
    return ambient?.leadsRxjs ? ambient : undefined;
  };
  const dates = {
    now(): number {
      const ambient = leader();
      // From the real date, so that `timer(date)` still means what it says.
      return ambient ? ambient.startedAt + ambient.clock.now() : (before ?? Date).now();
    },
  };
  const real = asyncScheduler.schedule.bind(asyncScheduler);
  const schedule: typeof real = (work, delay, state) =>
    leader()?.scheduler.schedule(work, delay, state) ?? real(work, delay, state);
  const undos = [
    replace(dateTimestampProvider, 'delegate', dates),
    replace(asyncScheduler, 'schedule', schedule),
  ];
  return () => undos.forEach((each) => each());
}

/** RxJS throws an error that no subscriber handles from a real timer, which may come too late. */
function hookSetTimeout(): () => void {
  const apply = (real: typeof setTimeout, self: unknown, args: unknown[]): unknown => {
    const [task, ms] = args;
    const ambient = current();
    if (ambient?.keepError && ms === undefined && isRxjsErrorReport(task))
      return (ambient.clock.defer(task), 0);
    ambient?.noteRealTimer();
    return Reflect.apply(real, self, args);
  };
  return replace(globalThis, 'setTimeout', new Proxy(setTimeout, { apply }));
}

/** It is known by the setting that it reads, whose name minifiers keep. */
function isRxjsErrorReport(task: unknown): task is () => void {
  return typeof task === 'function' && String(task).includes('onUnhandledError');
}

/** A listener would not do: the test runner's own would hear of the error too. */
function hookProcessErrors(): () => void {
  const emit = process.emit.bind(process) as (...args: unknown[]) => boolean;
  const kept = new WeakSet<object>();
  const intercept = (...args: unknown[]): boolean => {
    const [event, first, second] = args;
    if (event === 'rejectionHandled' && kept.has(first as object)) return true;
    const isUnhandled = event === 'unhandledRejection' || event === 'uncaughtException';
    const keepError = isUnhandled && current()?.keepError;
    if (!keepError) return emit(...args);
    if (event === 'unhandledRejection') kept.add(second as object);
    keepError(first);
    return true;
  };
  return replace(process, 'emit', intercept as typeof process.emit);
}

/** Returns how to undo it, which leaves alone what somebody else has put there since. */
function replace<T extends object, Key extends keyof T>(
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
