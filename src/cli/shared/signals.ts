import { underNohup } from './nohup.js';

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
