import { Subscription } from 'rxjs';
import { hasCode } from '../../../util/errors.js';
import type { Core } from '../../../model/core.js';
import { mapAsync } from '../../../streams/map-async.js';
import { observe } from '../../trace/observe.js';
import type { TraceRecord } from '../../trace/records.js';
import {
  BrokenPromiseError,
  play,
  type ScenarioOptions,
  type ScenarioReport,
  type Stage,
} from '../scenario.js';
import type { Action } from './plan.js';

const FLOWS = 8;
const SAMPLE_MS = 10;
/** Longer than any fault's delay, and than the driver's own deadlines in chaos. */
const RECOVERY_MS = 1600;
/** Enough for polling and moderation, and less than the watchdog needs to paper over a lost wake-up. */
const PROMPT_MS = 10;
/** Several laps of the largest ring in chaos would be slow; this is over two of the usual ones. */
const PROOF_FRAMES = 300;

/** Does the actions, lifts all faults, and has the NIC show that it is healthy again. */
export function perform(
  options: ScenarioOptions,
  actions: readonly Action[],
  onRecord?: (record: TraceRecord) => void,
): Promise<ScenarioReport> {
  let core: Core;
  const script = async (stage: Stage): Promise<void> => {
    const { nic, model, clock, sleep } = stage;
    const note = (text: string): void => onRecord?.({ type: 'note', at: clock.now(), text });
    if (onRecord) observe(nic, { model, intervalMs: SAMPLE_MS }).subscribe(onRecord);
    const consumer = { subscription: new Subscription() };
    const calls: Promise<unknown>[] = [];
    for (const action of actions) {
      note(JSON.stringify(action));
      if (action.do === 'sleep') await sleep(action.ms);
      else calls.push(...act(stage, action, consumer).map((call) => call.catch(excuse)));
    }
    await sleep(20);

    note('All faults are lifted. The NIC must now show that it is healthy.');
    consumer.subscription.unsubscribe();
    core.context.triggers.clear();
    for (const type of ['clear', 'link-up', 'resume-wire'] as const) model.fault({ type });
    await Promise.all(calls);
    await sleep(nic.stats().tx.missed > 0 ? RECOVERY_MS : 600);
    if (nic.state === 'failed') return;
    await proveHealth(stage, core);
  };
  return play(options, script, (backstage) => (core = backstage.core));
}

/** Under faults a call may be refused, but only with one of the driver's own errors. */
function excuse(error: unknown): void {
  const refusals = ['closed', 'invalid-frame', 'invalid-option', 'unsupported'] as const;
  const failures = [
    'admin-refused',
    'admin-timeout',
    'device-removed',
    'device-reset',
    'reset-timeout',
    'reset-loop',
  ] as const;
  if (!hasCode(error, ...refusals, ...failures)) throw error;
}

function act(
  { nic, model, sleep, frames }: Stage,
  action: Exclude<Action, { do: 'sleep' }>,
  consumer: { subscription: Subscription },
): Promise<unknown>[] {
  const batch =
    'count' in action ? frames(action.count, { length: action.length, flows: FLOWS }) : [];
  switch (action.do) {
    case 'send':
      return batch.map((frame) => nic.send(frame));
    case 'stream':
      return [nic.sendAll(batch, { invalid: 'drop' })];
    case 'reset':
      return [nic.reset()];
    case 'rule':
      return [nic.addFlowRule({ protocol: 'udp', sourcePort: 9, queue: 0 })];
    case 'configure':
      return [nic.configure(action.settings)];
    case 'inject':
      for (const frame of batch) model.inject(frame);
      return [];
    case 'fault':
      model.fault(action.fault);
      return [];
    case 'consume':
      consumer.subscription.unsubscribe();
      if (action.ms === 0) return [];
      consumer.subscription = nic.packets$
        .pipe(mapAsync(() => sleep(action.ms), { limit: 16 }))
        .subscribe({ error() {} });
      return [];
  }
}

async function proveHealth({ nic, model, sleep, frames }: Stage, core: Core): Promise<void> {
  const complain = (problem: string): never => {
    throw new BrokenPromiseError([`with all faults lifted, ${problem}`]);
  };
  // A queue that a fault has stopped shows that only when it is used, so start from a reset.
  await nic.reset();
  // An echo is a fault that is still to come, and no driver can always avoid causing one.
  core.device.cancelEchoes();
  await sleep(PROMPT_MS);
  const { resets } = nic.stats();
  const receivedBefore = model.stats().received;
  let delivered = 0;
  const subscription = nic.packets$.subscribe(() => delivered++);
  const expectAllDelivered = async (what: string): Promise<void> => {
    await sleep(PROMPT_MS);
    const waiting = model.stats().received - receivedBefore - delivered;
    if (waiting !== 0)
      complain(`${waiting} packets were still not delivered ${PROMPT_MS} ms after ${what}`);
  };

  // The most completions that a DQO packet can cost.
  model.fault({ type: 'miss', every: 1, ms: 0 });
  const { sent } = await nic.sendAll(frames(PROOF_FRAMES));
  if (sent < PROOF_FRAMES) complain(`${sent} of ${PROOF_FRAMES} frames were sent`);
  await expectAllDelivered('a stream');

  // A packet that lands just ahead of each of the next few register writes, one of them a re-arm.
  model.fault({ type: 'forget-event', every: 1 });
  for (let atStep = 1; atStep <= 6; atStep++) {
    const [first, racer] = frames(2);
    model.inject(first!);
    core.context.triggers.add({ atStep }, () => {
      model.inject(racer!);
      core.port.flush();
    });
    await expectAllDelivered('a race with the interrupt');
    core.context.triggers.clear();
  }
  subscription.unsubscribe();
  if (nic.stats().resets !== resets) complain('the device was reset again');
  // Leave close something to settle, a timer to clear, and a reset to wait for.
  model.fault({ type: 'clear' });
  model.fault({ type: 'miss' });
  nic.send(frames(1)[0]!).catch(excuse);
  await sleep(PROMPT_MS);
  model.fault({ type: 'slow-reset', ms: 5 });
}
