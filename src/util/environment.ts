// What code that is given no clock takes from around it: hosts, captures and iterables. That is the
// system, unless a simulation such as a scenario provides its own.
import { systemClock, type Clock } from './clock.js';

export interface Environment {
  readonly clock: Clock;
  /** Milliseconds since 1970. */
  readonly timeOfDay: () => number;
  /** From 0 up to 1. */
  readonly random: () => number;
  readonly io: <T>(task: () => Promise<T>) => Promise<T>;
}

const system: Environment = {
  clock: systemClock,
  timeOfDay: () => performance.timeOrigin + performance.now(),
  random: () => crypto.getRandomValues(new Uint32Array(1))[0]! / 2 ** 32,
  io: (task) => task(),
};

let provider: (() => Environment | undefined) | undefined;

export function environment(): Environment {
  return provider?.() ?? system;
}

/** `find` says which environment its caller runs in, if any. */
export function provideEnvironments(find: typeof provider): void {
  provider = find;
}

/** Runs work that waits for the system alone, such as for a disk. Simulated time waits for it. */
export function io<T>(task: () => Promise<T>): Promise<T> {
  return environment().io(task);
}
