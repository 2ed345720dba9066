// Does a seed's actions to the driver alone.
import { Subscription } from 'rxjs';
import type { Core } from '../../../model/core.js';
import { mapAsync } from '../../../streams/map-async.js';
import { BrokenPromiseError } from '../errors.js';
import type { Stage } from '../stage.js';
import { excuse, type ChaosAction, type Performance } from './actions.js';
import { forwardMarked, retainAll, sendBurst } from './bursts.js';
import { Echo } from './echo.js';
import { offloadFrame, segmentsOf } from './offloads.js';

const FLOWS = 8;
/** Longer than any fault's delay, and than the driver's own deadlines in chaos. */
const RECOVERY_MS = 1600;
/** Enough for polling and moderation, and less than the watchdog needs to paper over a lost wake-up. */
const PROMPT_MS = 10;
/** Several laps of the largest ring in chaos would be slow; this is over two of the usual ones. */
const PROOF_FRAMES = 300;
const PROOF_DATAGRAMS = 10;

/** Does the actions, lifts all faults, and has the NIC show that it is healthy again. */
export async function exerciseDriver({ stage, duts, actions, note }: Performance): Promise<void> {
  const { nic, sleep } = stage;
  const dut = duts[0]!;
  const actor = new Actor(stage);
  const calls: Promise<unknown>[] = [];
  for (const action of actions) {
    note(JSON.stringify(action));
    if (action.do === 'sleep') await sleep(action.ms);
    else calls.push(...actor.act(action).map((call) => call.catch(actor.fail)));
  }
  await sleep(20);

  note('All faults are lifted. The NIC must now show that it is healthy.');
  // The faults first: a consumer that lets go rings a doorbell, which may be a fault's trigger.
  dut.liftFaults();
  actor.stopConsumers();
  await Promise.all(calls);
  await sleep(nic.stats().tx.missed > 0 ? RECOVERY_MS : 600);
  if (nic.state !== 'failed') await proveHealth(stage, dut.core, actor.echo);
  if (actor.failures.length > 0) throw actor.failures[0];
  // A scenario puts this down to the application, which here leaves such packets alone.
  if (dut.ledger.editedAfterForward > 0)
    throw new BrokenPromiseError(['a forwarded packet changed before the device had sent it']);
}

/** The application, as chaos plays it. */
class Actor {
  readonly failures: unknown[] = [];
  echo: Echo | undefined;
  readonly #stage: Stage;
  /** One of each kind at a time. */
  readonly #consumers = new Map<ChaosAction['do'], Subscription>();
  #serial = 0;

  constructor(stage: Stage) {
    this.#stage = stage;
  }

  /** For errors in callbacks, which cannot be thrown from there. */
  readonly fail = (error: unknown): void => {
    try {
      excuse(error);
    } catch {
      this.failures.push(error);
    }
  };

  act(action: ChaosAction): Promise<unknown>[] {
    const stage = this.#stage;
    const { nic, model, sleep, frames } = stage;
    const batch = ({ count, length }: { count: number; length: number }): Uint8Array[] =>
      frames(count, { length, flows: FLOWS });
    const inject = (all: Uint8Array[]): [] => (all.forEach((frame) => model.inject(frame)), []);
    const queue = nic.tx[('queue' in action ? action.queue! : 0) % nic.tx.length]!;
    switch (action.do) {
      case 'send':
        return batch(action).map((frame) => nic.send(frame));
      case 'stream':
        return [('queue' in action ? queue : nic).sendAll(batch(action), { invalid: 'drop' })];
      case 'burst':
        return [sendBurst(queue, batch(action))];
      case 'offload':
        return [nic.send(offloadFrame(action, ++this.#serial))];
      case 'inject':
        return inject(batch(action));
      case 'segments':
        return inject(segmentsOf(action, ++this.#serial));
      case 'echo':
        return [(this.echo ??= new Echo(stage, this.fail)).ask(action.count, action.length)];
      case 'forward':
        this.#consume(action, () => forwardMarked(stage, queue, this.fail));
        return inject(batch(action));
      case 'retain':
        return this.#consume(action, () => retainAll(stage, action.ms, this.fail));
      case 'consume':
        return this.#consume(action, () =>
          action.ms === 0
            ? new Subscription()
            : nic.packets$
                .pipe(mapAsync(() => sleep(action.ms), { limit: 16 }))
                .subscribe({ error() {} }),
        );
      case 'reset':
        return [nic.reset()];
      case 'rule':
        return [nic.addFlowRule({ protocol: 'udp', sourcePort: 9, queue: 0 })];
      case 'configure':
        return [nic.configure(action.settings)];
      case 'fault':
        return (model.fault(action.fault), []);
      default:
        return [];
    }
  }

  stopConsumers(): void {
    for (const consumer of this.#consumers.values()) consumer.unsubscribe();
  }

  #consume({ do: kind }: ChaosAction, subscribe: () => Subscription): [] {
    this.#consumers.get(kind)?.unsubscribe();
    this.#consumers.set(kind, subscribe());
    return [];
  }
}

async function proveHealth(
  { nic, model, sleep, frames }: Stage,
  core: Core,
  echo: Echo | undefined,
): Promise<void> {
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
  if (echo) {
    const before = echo.answered;
    await echo.ask(PROOF_DATAGRAMS, 8);
    await expectAllDelivered('datagrams');
    const answered = echo.answered - before;
    if (answered < PROOF_DATAGRAMS)
      complain(`the host echoed ${answered} of ${PROOF_DATAGRAMS} datagrams`);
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
