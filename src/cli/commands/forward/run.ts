import { openDevice, type DeviceFlags } from '../../shared/device.js';
import { UsageError } from '../../shared/errors.js';
import { filterOf, type FilterFlags } from '../../shared/common-flags.js';
import type { LimitFlags } from '../../shared/limits.js';
import { print, printJson } from '../../shared/output.js';
import { pump } from './on-main-thread.js';
import { describeSummary, summaryOf, type Pumped } from './summary.js';

export interface ForwardFlags extends DeviceFlags, LimitFlags, FilterFlags {
  readonly to?: string;
  readonly toWire?: string;
  readonly bothWays?: boolean;
  readonly workers?: number;
  readonly json?: boolean;
}

export async function forward(flags: ForwardFlags): Promise<void> {
  checkRoute(flags);
  const { to, toWire, workers, queues = workers } = flags;
  const nic = { filter: await filterOf(flags) };
  const input = await openDevice(
    { ...flags, queues },
    { nic, forWorkers: workers !== undefined, sends: to === undefined || flags.bothWays === true },
  );
  let output = input;
  let pumped: Pumped;
  let closing: Error | undefined;
  try {
    // A trace follows one NIC at a time.
    if (to !== undefined) {
      const toFlags = { ...flags, device: to, wire: toWire, trace: undefined };
      output = await openDevice(toFlags, { sends: true, ...(flags.bothWays && { nic }) });
    }
    pumped = await (workers === undefined
      ? pump(input, output, flags)
      : (await import('./on-workers.js')).pumpOnWorkers(input, workers, flags));
  } finally {
    for (const device of [input, output])
      await device.close().catch((error: Error) => (closing ??= error));
  }
  const summary = summaryOf([input, output], pumped, flags);
  await (flags.json ? printJson(summary) : print(describeSummary(summary)));
  const failure = pumped.failure ?? closing;
  if (failure) throw failure;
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
