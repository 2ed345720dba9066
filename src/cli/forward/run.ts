import { setTimeout as sleep } from 'node:timers/promises';
import { takeUntil, takeWhile } from 'rxjs';
import type { SendSummary } from '../../index.js';
import { openDevice, type OpenedNic, type DeviceFlags } from '../device.js';
import { dropsOf, total } from '../drops.js';
import { UsageError } from '../errors.js';
import { startDeadline, warnIfSilent, type LimitFlags } from '../limits.js';
import { count, print, printJson, printNote, showProgress } from '../output.js';
import { describeSummary, type ForwardSummary } from './summary.js';

export interface ForwardFlags extends DeviceFlags, LimitFlags {
  readonly to?: string;
  readonly toWire?: string;
  readonly bothWays?: boolean;
  readonly workers?: number;
  readonly json?: boolean;
}

/** How long waiting frames have to leave after the stop. With the link down they never would. */
const DRAIN_MS = 1000;

export async function forward(flags: ForwardFlags): Promise<void> {
  checkRoute(flags);
  const { workers, queues = workers } = flags;
  const input = await openDevice({ ...flags, queues }, { forWorkers: workers !== undefined });
  let output = input;
  let summary: ForwardSummary;
  const closeBoth = async (): Promise<void> => {
    await input.close().finally(() => output.close());
  };
  try {
    const { to, toWire } = flags;
    // A trace follows one NIC at a time.
    if (to !== undefined)
      output = await openDevice({ ...flags, device: to, wire: toWire, trace: undefined });
    summary = await (workers === undefined
      ? pump(input, output, flags, closeBoth)
      : (await import('./on-workers.js')).pumpOnWorkers(input, workers, flags));
  } finally {
    await closeBoth();
  }
  await (flags.json ? printJson(summary) : print(describeSummary(summary)));
}

function checkRoute({ device, to, toWire, bothWays, workers }: ForwardFlags): void {
  if (to !== undefined && workers !== undefined)
    throw new UsageError(
      'A worker has the queues of one device, and sends back out of that. Leave --to out, or --workers.',
    );
  if (to === undefined && (bothWays || toWire !== undefined)) {
    throw new UsageError(
      `${bothWays ? '--both-ways' : '--to-wire'} needs a second device. Add --to.`,
    );
  }
  if (to === device && to !== 'model') {
    throw new UsageError('--to is the same as --device. To send back out of it, leave --to out.');
  }
}

async function pump(
  input: OpenedNic,
  output: OpenedNic,
  flags: ForwardFlags,
  closeBoth: () => Promise<void>,
): Promise<ForwardSummary> {
  const { bothWays = false, count: limit = Infinity } = flags;
  const [from, to] = [input.nic.info.device, output.nic.info.device];
  const sources = bothWays ? [input, output] : [input];
  const start = performance.now();
  const deadline = startDeadline(flags);
  let received = 0;
  let onFull!: () => void;
  const stopped = Promise.race([deadline.reached, new Promise<void>((full) => (onFull = full))]);
  // Both directions share --count.
  const admit = (): boolean => {
    if (received === limit) return false;
    if (++received === limit) onFull();
    return true;
  };
  let drops: Record<string, number>;

  const sending = Promise.all(
    sources.map((source) => {
      const packets$ = source.nic.packets$.pipe(takeUntil(stopped), takeWhile(admit));
      return (source === input ? output : input).nic.sendAll(packets$, { invalid: 'drop' });
    }),
  );
  void printNote(`Forwarding ${from} ${bothWays ? '<>' : '>'} ${to}. Ctrl-C stops.`);
  if (!bothWays) void warnIfSilent(input);
  const hideProgress = showProgress(() => `received ${count(received)}`);
  try {
    await Promise.race([sending, stopped]);
    // What arrives before the start or after the end was not asked for, and is no loss.
    drops = { ...dropsOf(...sources), unsubscribed: 0 };
    const patience = deadline.reached.then(() => sleep(DRAIN_MS, undefined, { ref: false }));
    await Promise.race([sending, patience]);
  } finally {
    hideProgress();
    deadline.cancel();
  }
  await closeBoth();

  const results = await sending;
  const sum = (key: keyof SendSummary): number =>
    results.reduce((frames, result) => frames + result[key], 0);
  return {
    received,
    skipped: sum('dropped'),
    sent: sum('sent'),
    unconfirmed: sum('unconfirmed'),
    cancelled: sum('cancelled'),
    dropped: total(drops),
    resets: [...new Set([input, output])].reduce((n, { nic }) => n + nic.stats().resets, 0),
    detail: {
      from,
      to,
      bothWays,
      dropped: drops,
      seconds: Math.round(performance.now() - start) / 1000,
    },
  };
}
