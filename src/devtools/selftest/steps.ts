// Runs the selftest's steps (bring-up, traffic, reset, close) in each format, each with a timeout.
import type { NicStats } from '../../nic/stats.js';
import type { NicInfo } from '../../nic/info.js';
import type { NicEvent } from '../../nic/events.js';
import type { Format } from '../../protocol/formats.js';
import { hasCode } from '../../util/errors.js';
import type { WiredNic } from '../../wired/open.js';
import { CLOSE_MS, openWithDeadline, DeadlineError, withDeadline } from './deadline.js';
import type { SelftestTarget } from './target.js';
import { trials } from './trials.js';

export interface StepResult {
  readonly name: string;
  readonly ok: boolean;
  readonly detail: string;
  readonly ms: number;
}

/** The results from opening the device once, in one queue format. */
export interface FormatRun {
  readonly steps: StepResult[];
  readonly events: NicEvent[];
  info?: NicInfo;
  stats?: NicStats;
}

const STEP_MS = 30_000;
/** The time limit for the steps of all formats together. The last close may run past it. */
const ALL_STEPS_MS = 80_000;

export const allStepsPassed = ({ steps }: FormatRun): boolean => steps.every(({ ok }) => ok);

/** Whether a failed close left the device with our DMA memory. It must not be opened again. */
export const failedToClose = ({ steps, stats }: FormatRun): boolean =>
  steps.some(({ name, ok }) => name === 'close' && !ok) && stats?.dmaBytes !== 0;

export async function runEachFormat(
  target: SelftestTarget,
  chosen: Format | undefined,
): Promise<FormatRun[]> {
  const end = target.clock.now() + ALL_STEPS_MS;
  const runs = [await runInFormat(target, chosen, end)];
  const { format, offeredFormats = [] } = runs[0]!.info ?? {};
  for (const other of chosen ? [] : offeredFormats)
    if (other !== format && !runs.some(failedToClose))
      runs.push(await runInFormat(target, other, end));
  return runs;
}

async function runInFormat(
  target: SelftestTarget,
  format: Format | undefined,
  end: number,
): Promise<FormatRun> {
  const { clock } = target;
  const result: FormatRun = { steps: [], events: [] };
  const stepTimeoutMs = (): number => Math.min(STEP_MS, end - clock.now());
  /** Runs and records one step. Returns its error, if it failed. */
  const step = async (name: string, act: () => Promise<string>): Promise<Error | undefined> => {
    const start = clock.now();
    let failure: Error | undefined;
    const detail = await act().catch((error: Error) => (failure = error).message);
    if (failure && hasCode(failure, 'invalid-option')) throw failure;
    result.steps.push({ name, ok: !failure, detail, ms: Math.round(clock.now() - start) });
    return failure;
  };

  let device: WiredNic | undefined;
  await step('bring-up', async () => {
    if (stepTimeoutMs() <= 0) throw new Error(`earlier steps left no time for ${format}`);
    device = await openWithDeadline(clock, stepTimeoutMs(), (signal) =>
      target.open(format, signal),
    );
    return 'running';
  });
  if (device === undefined) return result;
  const { nic, model } = device;
  result.info = nic.info;
  nic.events$.subscribe((event) => result.events.push(event));
  const context = { nic, clock, events: result.events };
  for (const [name, trial] of trials) {
    const failure = await step(name, () =>
      withDeadline(clock, stepTimeoutMs(), 'the step did not finish', trial(context)),
    );
    // Stop if the NIC has failed, or a step timed out: its frames would hold up the next step's.
    if (failure instanceof DeadlineError || (failure && nic.state === 'failed')) break;
  }
  await step('close', async () => {
    await withDeadline(clock, CLOSE_MS, 'the device did not close', device!.close());
    if (model?.violations.length)
      throw new Error(`the model recorded ${model.violations[0]!.name}`);
    return `${nic.stats().dmaBytes} bytes of DMA memory held`;
  });
  result.stats = nic.stats();
  return result;
}
