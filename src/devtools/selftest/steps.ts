// Takes the device through the trials, once in each format, and keeps each step to its deadline.
import type { NicStats } from '../../nic/stats.js';
import type { NicInfo } from '../../nic/info.js';
import type { NicEvent } from '../../nic/events.js';
import type { Format } from '../../protocol/formats.js';
import { hasCode } from '../../util/errors.js';
import type { WiredNic } from '../../wired/open.js';
import { CLOSE_MS, openWithin, Overdue, within } from './deadline.js';
import type { Target } from './target.js';
import { trials } from './trials.js';

export interface Step {
  readonly name: string;
  readonly ok: boolean;
  readonly detail: string;
  readonly ms: number;
}

/** One open of the device, in one format. */
export interface Run {
  readonly steps: Step[];
  readonly events: NicEvent[];
  info?: NicInfo;
  stats?: NicStats;
}

const STEP_MS = 30_000;
/** For all formats together. A close may follow. */
const ALL_STEPS_MS = 80_000;

export const passed = ({ steps }: Run): boolean => steps.every(({ ok }) => ok);

/** A device that has not confirmed its reset still has our memory, and must not be opened again. */
export const leftOpen = ({ steps, stats }: Run): boolean =>
  steps.some(({ name, ok }) => name === 'close' && !ok) && stats?.dmaBytes !== 0;

export async function runFormats(target: Target, chosen: Format | undefined): Promise<Run[]> {
  const end = target.clock.now() + ALL_STEPS_MS;
  const runs = [await run(target, chosen, end)];
  const { format, offeredFormats = [] } = runs[0]!.info ?? {};
  for (const other of chosen ? [] : offeredFormats)
    if (other !== format && !runs.some(leftOpen)) runs.push(await run(target, other, end));
  return runs;
}

async function run(target: Target, format: Format | undefined, end: number): Promise<Run> {
  const { clock } = target;
  const result: Run = { steps: [], events: [] };
  const allowance = (): number => Math.min(STEP_MS, end - clock.now());
  /** Returns why the step failed, if it did. */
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
    if (allowance() <= 0) throw new Error(`earlier steps left no time for ${format}`);
    device = await openWithin(clock, allowance(), (signal) => target.open(format, signal));
    return 'running';
  });
  if (device === undefined) return result;
  const { nic, model } = device;
  result.info = nic.info;
  nic.events$.subscribe((event) => result.events.push(event));
  const subject = { nic, clock, events: result.events };
  for (const [name, trial] of trials) {
    const failure = await step(name, () =>
      within(clock, allowance(), 'the step did not finish', trial(subject)),
    );
    // The frames of a step that is overdue would hold up the next one's.
    if (failure instanceof Overdue || (failure && nic.state === 'failed')) break;
  }
  await step('close', async () => {
    await within(clock, CLOSE_MS, 'the device did not close', device!.close());
    if (model?.violations.length)
      throw new Error(`the model recorded ${model.violations[0]!.name}`);
    return `${nic.stats().dmaBytes} bytes of DMA memory held`;
  });
  result.stats = nic.stats();
  return result;
}
