// Lets a command finish cleanly on SIGINT, SIGTERM or SIGHUP, and ignore SIGHUP under nohup.
import { fstatSync, readFileSync, statSync } from 'node:fs';
import { basename } from 'node:path';

const WRITE_ONLY = 1;
const ACCESS_MODE = 3;

function field(path: string, name: string): string {
  return new RegExp(`^${name}:\\s*(\\w+)`, 'm').exec(readFileSync(path, 'latin1'))![1]!;
}

/** bash and zsh name the program that they ran. */
const wasNamed = (): boolean => basename(process.env['_'] ?? '') === 'nohup';

/** In place of a terminal, nohup gives /dev/null, opened so that it cannot be read. */
const hasItsInput = (): boolean =>
  fstatSync(0).rdev === statSync('/dev/null').rdev &&
  (Number.parseInt(field('/proc/self/fdinfo/0', 'flags'), 8) & ACCESS_MODE) === WRITE_ONLY;

/** As in `nohup ./script`. SIGHUP is the lowest bit. */
const parentIgnoresIt = (): boolean =>
  (BigInt(`0x${field(`/proc/${process.ppid}/status`, 'SigIgn')}`) & 1n) === 1n;

/** NOHUP */
export const underNohup: boolean = [wasNamed, hasItsInput, parentIgnoresIt].some((sign) => {
  try {
    return sign();
  } catch {
    // Only Linux has /proc.
    return false;
  }
});

const SIGNALS: NodeJS.Signals[] = ['SIGINT', 'SIGTERM', ...(underNohup ? [] : ['SIGHUP' as const])];
/** A command that is stuck, as on a pipe that nobody reads, must still be stoppable. */
const GRACE_MS = 5000;

let caught: NodeJS.Signals | undefined;
const listeners: NodeJS.SignalsListener[] = [];

/** From now on, each of `SIGNALS` calls `stop`, and the command has a few seconds to finish. */
export function onInterrupt(stop: () => void): void {
  const listener = (signal: NodeJS.Signals): void => {
    // A second signal does not force an exit: npm forwards a Ctrl-C that we have had already.
    if (caught) return;
    caught = signal;
    setTimeout(raiseCaughtSignal, GRACE_MS).unref();
    stop();
  };
  listeners.push(listener);
  for (const signal of SIGNALS) process.on(signal, listener);
}

/** Raises the deferred signal again, if any, so that a calling shell script stops too. */
export function raiseCaughtSignal(): void {
  if (caught === undefined) return;
  // Only our own go: the exit hooks must still stop DMA, and restore a TAP.
  for (const listener of listeners) process.off(caught, listener);
  process.kill(process.pid, caught);
}
