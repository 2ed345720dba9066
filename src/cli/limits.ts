// What ends a command that listens: a count, a time, or Ctrl-C.
import { InvalidArgumentError, type Command } from 'commander';
import type { OpenedNic } from './device.js';
import { positiveInteger } from './flags.js';
import { onInterrupt } from './interrupt.js';
import { printNote } from './output.js';

export interface LimitFlags {
  readonly count?: number;
  readonly seconds?: number;
}

/** The longest that a timer can wait. */
const MAX_SECONDS = 2_147_483;

export function addLimitFlags(command: Command): Command {
  return command
    .option('--count <packets>', 'stop after this many packets', positiveInteger)
    .option('--seconds <s>', 'stop after this long', duration);
}

export function positiveNumber(text: string): number {
  const value = Number(text);
  if (/^\d*\.?\d+$/.test(text) && value > 0 && Number.isFinite(value)) return value;
  throw new InvalidArgumentError('It must be a number above 0, like 2 or 0.5.');
}

function duration(text: string): number {
  const seconds = positiveNumber(text);
  if (seconds <= MAX_SECONDS) return seconds;
  throw new InvalidArgumentError(`It must be at most ${MAX_SECONDS}. Leave it out for no limit.`);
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

export async function warnIfSilent({ wire }: OpenedNic): Promise<void> {
  if (wire !== 'loopback' && wire !== 'none') return;
  await printNote(
    `Nothing will arrive on the model with --wire ${wire}. Use --wire tap:NAME, or --device.`,
  );
}
