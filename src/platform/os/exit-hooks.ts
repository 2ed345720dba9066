// Exit hooks: work that must run before the process ends, by exit, exception or signal.
import { constants } from 'node:os';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
const hooks = new Set<() => void>();

function runHooks(): void {
  for (const hook of hooks) hook();
}

function onSignal(signal: NodeJS.Signals): void {
  // Remove this listener first: other handlers also count listeners to decide whether to exit.
  process.off(signal, onSignal);
  if (process.listenerCount(signal) > 0) {
    // The application handles this signal and may still need its NIC, so do not run the hooks yet.
    setImmediate(() => hooks.size > 0 && listenFor(signal));
    return;
  }
  runHooks();
  process.kill(process.pid, signal);
  // PID 1, as in a container, is not killed by that signal, so exit explicitly.
  process.exit(128 + constants.signals[signal]);
}

function listenFor(signal: NodeJS.Signals): void {
  process.off(signal, onSignal).prependListener(signal, onSignal);
}

/** Runs `hook`, which must be synchronous, at exit. Returns a function that removes the hook. */
export function addExitHook(hook: () => void): () => void {
  if (hooks.size === 0) {
    process.on('exit', runHooks);
    for (const signal of SIGNALS) listenFor(signal);
  }
  hooks.add(hook);
  return () => {
    if (!hooks.delete(hook) || hooks.size > 0) return;
    process.off('exit', runHooks);
    for (const signal of SIGNALS) process.off(signal, onSignal);
  };
}
