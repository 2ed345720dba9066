// The limits that end a long-running command: --count, --seconds and Ctrl-C.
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

/** `reached` resolves after --seconds or at Ctrl-C. The process stays alive until `cancel`. */
export function startDeadline({ seconds }: LimitFlags): {
  reached: Promise<void>;
  cancel: () => void;
} {
  let timer: NodeJS.Timeout;
  const reached = new Promise<void>((resolve) => {
    onInterrupt(resolve);
    // The timer runs even without --seconds, or Node would exit while the model's wire is idle.
    timer = setInterval(() => seconds !== undefined && resolve(), (seconds ?? MAX_SECONDS) * 1000);
  });
  return { reached, cancel: () => clearInterval(timer) };
}

/** Returns the seconds since `start`, a reading of `performance.now()`, to the millisecond. */
export function secondsSince(start: number): number {
  return Math.round(performance.now() - start) / 1000;
}

/** Warns if the model's wire is `loopback` or `none`, on which nothing arrives from outside. */
export async function warnIfNoWire({ wire }: OpenedNic): Promise<void> {
  if (wire !== 'loopback' && wire !== 'none') return;
  await printNote(
    `Nothing will arrive on the model with --wire ${wire}. Use --wire tap:NAME, iface:NAME or file:PATH, or --device.`,
  );
}
