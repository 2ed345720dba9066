// Lets a command finish cleanly on SIGINT, SIGTERM or SIGHUP, and ignore SIGHUP under nohup.
import { fstatSync, readFileSync, statSync } from 'node:fs';
import { basename } from 'node:path';

const WRITE_ONLY = 1;
const ACCESS_MODE = 3;

function readProcField(path: string, name: string): string {
  return new RegExp(`^${name}:\\s*(\\w+)`, 'm').exec(readFileSync(path, 'latin1'))![1]!;
}

/** bash and zsh put the path of the program that they ran in `$_`. */
const shellRanNohup = (): boolean => basename(process.env['_'] ?? '') === 'nohup';

/** nohup replaces a terminal on standard input with /dev/null, opened write-only. */
const hasNohupStdin = (): boolean =>
  fstatSync(0).rdev === statSync('/dev/null').rdev &&
  (Number.parseInt(readProcField('/proc/self/fdinfo/0', 'flags'), 8) & ACCESS_MODE) === WRITE_ONLY;

/** The parent ignores SIGHUP in `nohup ./script`. SIGHUP is the lowest bit of the SigIgn mask. */
const parentIgnoresSighup = (): boolean =>
  (BigInt(`0x${readProcField(`/proc/${process.ppid}/status`, 'SigIgn')}`) & 1n) === 1n;

/** Node resets an ignored SIGHUP as it starts, so nohup has to be detected by its other effects. */
export const isUnderNohup: boolean = [shellRanNohup, hasNohupStdin, parentIgnoresSighup].some(
  (check) => {
    try {
      return check();
    } catch {
      // Only Linux has /proc.
      return false;
    }
  },
);

const SIGNALS: NodeJS.Signals[] = [
  'SIGINT',
  'SIGTERM',
  ...(isUnderNohup ? [] : ['SIGHUP' as const]),
];
/** The time that a command gets to finish after a signal. It may be stuck, as on a full pipe. */
const GRACE_MS = 5000;

let caughtSignal: NodeJS.Signals | undefined;
const listeners: NodeJS.SignalsListener[] = [];

/** From now on, each of `SIGNALS` calls `stop`, and the command has a few seconds to finish. */
export function onInterrupt(stop: () => void): void {
  const listener = (signal: NodeJS.Signals): void => {
    // A second signal does not force an exit, because under npm one Ctrl-C arrives twice.
    if (caughtSignal) return;
    caughtSignal = signal;
    setTimeout(raiseCaughtSignal, GRACE_MS).unref();
    stop();
  };
  listeners.push(listener);
  for (const signal of SIGNALS) process.on(signal, listener);
}

/** Raises the deferred signal again, if any, so that a calling shell script stops too. */
export function raiseCaughtSignal(): void {
  if (caughtSignal === undefined) return;
  // Remove only our listeners. The driver's exit hooks must still stop DMA and restore a TAP.
  for (const listener of listeners) process.off(caughtSignal, listener);
  process.kill(process.pid, caughtSignal);
}
