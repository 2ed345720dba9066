// Implements `globalTime: 'virtual'`. @sinonjs/fake-timers replaces `Date`, `performance.now` and the
// timer functions, and this file makes the scenario's clock advance them.
import type { Clock as FakeClock } from '@sinonjs/fake-timers';
import { GvnicError } from '../../../util/errors.js';
import { CallSite } from '../call-site.js';
import type { RunningTimer } from './tracking-clock.js';
import { outsideTimers, type VirtualClock } from './virtual-clock.js';

export interface GlobalTimer extends RunningTimer {
  /** Whether the timer is pending, and would keep a process alive. */
  isRunning(): boolean;
  cancel(): void;
}

/** The part of a `Simulation` that global timers need. */
interface TimerOwner {
  readonly virtual: VirtualClock;
  readonly startedAt: number;
  readonly isCurrent: boolean;
  readonly globalTimers: Set<GlobalTimer>;
  runTask(task: () => void): void;
}

type SetTimer = (task: (...args: unknown[]) => void, ms?: number, ...args: unknown[]) => unknown;

const TIMERS = ['setTimeout', 'setInterval', 'clearTimeout', 'clearInterval'] as const;

let installed: { readonly clock: FakeClock; readonly owners: readonly TimerOwner[] } | undefined;
let lastTimer: NodeJS.Timeout | undefined;
/** A process has one `Date`, so the scenarios that replace it take turns. */
let lastTurn: Promise<unknown> = Promise.resolve();

/** Whether the test has installed fake timers. Those of vitest, Jest and Sinon all have `clock`. */
export function hasForeignFakeTimers(): boolean {
  const clock: unknown = Reflect.get(setInterval, 'clock');
  return clock !== undefined && clock !== installed?.clock;
}

/** Runs `task` with the global timers and dates on the virtual clock of `simulations`. */
export function withGlobalTime<T>(
  simulations: readonly TimerOwner[],
  task: () => Promise<T>,
): Promise<T> {
  if (installed?.owners.some(({ isCurrent }) => isCurrent)) {
    const message =
      "A scenario with globalTime: 'virtual' cannot run inside another. Run them in turn.";
    return Promise.reject(new GvnicError('invalid-option', message));
  }
  const turn = lastTurn.then(async () => {
    const uninstall = await install(simulations);
    return task().finally(uninstall);
  });
  lastTurn = turn.catch(() => {});
  return turn;
}

async function install(simulations: readonly TimerOwner[]): Promise<() => void> {
  const { default: fakeTimers } = await import('@sinonjs/fake-timers');
  if (hasForeignFakeTimers() || 'isFake' in Date) {
    throw new GvnicError(
      'invalid-option',
      "globalTime: 'virtual' installs fake timers, and the test has its own. Turn those off for the scenario, as vi.useRealTimers() does.",
    );
  }
  const { virtual, startedAt } = simulations[0]!;
  const real = { setTimeout, setInterval } as Record<string, SetTimer>;
  const fake = fakeTimers.install({
    now: startedAt,
    toFake: [...TIMERS, 'Date', 'performance', 'hrtime'],
    ignoreMissingTimers: true,
    shouldClearNativeTimers: true,
  });
  installed = { clock: fake, owners: simulations };
  honourRefOption();
  for (const name of ['setTimeout', 'setInterval'] as const) {
    // The library keeps notes on its own function, which it needs to put the real one back.
    const tracked = Object.assign(trackTimers(fake, name, real[name]!, simulations), fake[name]);
    Object.assign(fake, { [name]: tracked });
  }
  outsideTimers.set(virtual, {
    nextAt() {
      let first = Infinity;
      for (const { callAt } of fake.timers?.values() ?? []) first = Math.min(first, callAt!);
      return Math.max(first - startedAt, virtual.now());
    },
    runNext: () => void fake.next(),
    setTime: (now) => void (fake.now = startedAt + Math.floor(now)),
  });
  // A module that imports from node:timers/promises sees a replaced function only after this call.
  const nodeModules = globalThis.process?.getBuiltinModule?.('node:module');
  nodeModules?.syncBuiltinESMExports();
  return () => {
    outsideTimers.delete(virtual);
    fake.uninstall();
    installed = lastTimer = undefined;
    nodeModules?.syncBuiltinESMExports();
  };
}

/** The library ignores `ref: false` in node:timers/promises. Uninstalling it undoes this too. */
function honourRefOption(): void {
  const promises = globalThis.process?.getBuiltinModule?.('node:timers/promises');
  if (promises === undefined) return;
  const sleep = promises.setTimeout;
  promises.setTimeout = (ms, value, options) => {
    const sleeping = sleep(ms, value, options);
    if (options?.ref === false) lastTimer?.unref();
    return sleeping;
  };
}

/** Wraps a fake timer function, so that a timer belongs to the app or the script that set it. */
function trackTimers(
  fake: FakeClock,
  name: 'setTimeout' | 'setInterval',
  setReal: SetTimer,
  simulations: readonly TimerOwner[],
): SetTimer {
  const setFake = fake[name] as SetTimer;
  return (task, delay = 0, ...args) => {
    const owner = simulations.find(({ isCurrent }) => isCurrent);
    if (owner === undefined || typeof task !== 'function') return setReal(task, delay, ...args);
    // As in Node, a timer lasts at least 1 ms. Otherwise a polling loop would freeze virtual time.
    const ms = delay >= 1 ? delay : 1;
    const handle = setFake(
      () => owner.runTask(() => task.apply(handle, args)),
      ms,
    ) as NodeJS.Timeout;
    lastTimer = handle;
    const dueAt = (): number | undefined => fake.timers?.get(Number(handle))?.callAt;
    owner.globalTimers.add({
      ms,
      site: new CallSite(),
      get at() {
        return dueAt()! - owner.startedAt;
      },
      isRunning: () => dueAt() !== undefined && handle.hasRef(),
      cancel: () => clearTimeout(handle),
    });
    return handle;
  };
}
