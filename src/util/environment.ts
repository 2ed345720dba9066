// The default clock, randomness and I/O for code that takes no clock option: hosts, captures and
// iterables. They are the system's own, unless a simulation such as a scenario provides others.
import { systemClock, type Clock } from './clock.js';

export interface Environment {
  readonly clock: Clock;
  /** Milliseconds since 1970. */
  readonly timeOfDay: () => number;
  /** Returns a random number that is at least 0 and less than 1. */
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

/** Registers `find`, which returns the simulated environment that its caller runs in, if any. */
export function provideEnvironments(find: typeof provider): void {
  provider = find;
}

/** Runs real I/O, such as a disk read. In a simulation, virtual time stops until the I/O ends. */
export function io<T>(task: () => Promise<T>): Promise<T> {
  return environment().io(task);
}
