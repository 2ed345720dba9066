// What ends a command that listens: a count, a time, or Ctrl-C.
import type { Command } from 'commander';
import type { OpenedNic } from './device.js';
import { duration, MAX_SECONDS, quantity } from './flags.js';
import { onInterrupt } from './signals.js';
import { printNote } from './output.js';

export interface LimitFlags {
  readonly count?: number;
  readonly seconds?: number;
}

export function addLimitFlags(command: Command): Command {
  return command
    .option('-c, --count <packets>', 'stop after this many packets', quantity)
    .option('--seconds <s>', 'stop after this long', duration);
}

/** Resolves after --seconds, or at Ctrl-C. Keeps the process alive until `cancel` is called. */
export function startDeadline({ seconds }: LimitFlags): {
  reached: Promise<void>;
  cancel: () => void;
} {
  let timer: NodeJS.Timeout;
  const reached = new Promise<void>((resolve) => {
    onInterrupt(resolve);
    // The model on a quiet wire gives Node nothing else to wait for.
    timer = setInterval(() => seconds !== undefined && resolve(), (seconds ?? MAX_SECONDS) * 1000);
  });
  return { reached, cancel: () => clearInterval(timer) };
}

/** To the millisecond, from a reading of `performance.now()`. */
export function secondsSince(start: number): number {
  return Math.round(performance.now() - start) / 1000;
}

export async function warnIfSilent({ wire }: OpenedNic): Promise<void> {
  if (wire !== 'loopback' && wire !== 'none') return;
  await printNote(
    `Nothing will arrive on the model with --wire ${wire}. Use --wire tap:NAME, iface:NAME or file:PATH, or --device.`,
  );
}
