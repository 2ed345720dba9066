// Runs a seed's actions against the driver alone, with no user app.
import { Subscription } from 'rxjs';
import type { ModelCore } from '../../../model/core.js';
import { mapAsync } from '../../../streams/map-async.js';
import { BrokenPromiseError } from '../errors.js';
import type { Stage } from '../stage.js';
import {
  isExpectedError,
  rethrowUnexpected,
  type ChaosAction,
  type ChaosTraffic,
  type ChaosContext,
} from './actions.js';
import { forwardMarked, retainAll, sendBurst } from './bursts.js';
import { UdpEchoTester } from './echo.js';
import { buildOffloadFrame, buildSegments } from './offloads.js';

const FLOWS = 8;
/** A wait that is longer than any fault's delay, and than the driver's timeouts in chaos. */
const RECOVERY_MS = 1600;
/** Enough for polling and moderation, but too short for the watchdog to hide a lost wake-up. */
const DEADLINE_MS = 10;
/** Enough frames to wrap the usual chaos rings twice. Doing so for the largest would be slow. */
const HEALTH_CHECK_FRAMES = 300;
const HEALTH_CHECK_DATAGRAMS = 10;

/** Runs the actions, clears all faults, and checks that the NIC carries traffic again. */
export async function exerciseDriver({ stage, duts, actions, note }: ChaosContext): Promise<void> {
  const { nic, sleep } = stage;
  const dut = duts[0]!;
  const app = new SyntheticApp(stage);
  const calls: Promise<unknown>[] = [];
  for (const action of actions) {
    note(JSON.stringify(action));
    if (action.do === 'sleep') await sleep(action.ms);
    else calls.push(...app.perform(action).map((call) => call.catch(app.fail)));
  }
  await sleep(20);

  note('All faults are lifted. The NIC must now show that it is healthy.');
  // Clear the faults first: stopping a consumer rings a doorbell, which could trigger a fault.
  dut.clearFaults();
  app.stopConsumers();
  await Promise.all(calls);
  await sleep(nic.stats().tx.missed > 0 ? RECOVERY_MS : 600);
  if (nic.state !== 'failed') await checkRecovered(stage, dut.core, app.echo);
  if (app.failures.length > 0) throw app.failures[0];
  // Chaos never edits a packet after `forward`, so any such change is the driver's fault.
  if (dut.log.editedAfterForward > 0)
    throw new BrokenPromiseError(['a forwarded packet changed before the device had sent it']);
}

/** Stands in for an application, and performs each chaos action on the NIC. */
class SyntheticApp {
  readonly failures: unknown[] = [];
  echo: UdpEchoTester | undefined;
  readonly #stage: Stage;
  /** The active RX consumers, at most one for each kind of action. */
  readonly #consumers = new Map<ChaosAction['do'], Subscription>();
  #nextSerial = 0;

  constructor(stage: Stage) {
    this.#stage = stage;
  }

  /** Records an unexpected error from a callback, where throwing would not reach the scenario. */
  readonly fail = (error: unknown): void => {
    if (!isExpectedError(error)) this.failures.push(error);
  };

  perform(action: ChaosAction): Promise<unknown>[] {
    const stage = this.#stage;
    const { nic, model, sleep, frames } = stage;
    const batch = ({ count, length }: ChaosTraffic): Uint8Array[] =>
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
        return [nic.send(buildOffloadFrame(action, ++this.#nextSerial))];
      case 'inject':
        return inject(batch(action));
      case 'segments':
        return inject(buildSegments(action, ++this.#nextSerial));
      case 'echo':
        this.echo ??= new UdpEchoTester(stage, this.fail);
        return [this.echo.sendRequests(action.count, action.length)];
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

async function checkRecovered(
  { nic, model, sleep, frames }: Stage,
  core: ModelCore,
  echo: UdpEchoTester | undefined,
): Promise<void> {
  const failCheck = (problem: string): never => {
    throw new BrokenPromiseError([`with all faults lifted, ${problem}`]);
  };
  // A queue that a fault has stalled looks healthy until it is used, so start with a reset.
  await nic.reset();
  // Cancel the delayed resets of the `reset-echoes` quirk, which no driver can always avoid.
  core.device.cancelDelayedResets();
  await sleep(DEADLINE_MS);
  const { resets } = nic.stats();
  const receivedBefore = model.stats().received;
  let delivered = 0;
  const subscription = nic.packets$.subscribe(() => delivered++);
  const expectAllDelivered = async (what: string): Promise<void> => {
    await sleep(DEADLINE_MS);
    const waiting = model.stats().received - receivedBefore - delivered;
    if (waiting !== 0)
      failCheck(`${waiting} packets were still not delivered ${DEADLINE_MS} ms after ${what}`);
  };

  // A miss and a reinjection for every packet is the worst case for DQO's TX completion ring.
  model.fault({ type: 'miss', every: 1, ms: 0 });
  const { sent } = await nic.sendAll(frames(HEALTH_CHECK_FRAMES));
  if (sent < HEALTH_CHECK_FRAMES) failCheck(`${sent} of ${HEALTH_CHECK_FRAMES} frames were sent`);
  await expectAllDelivered('a stream');

  // Land a packet just before each of the next few register writes. One re-arms the interrupt.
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
    await echo.sendRequests(HEALTH_CHECK_DATAGRAMS, 8);
    await expectAllDelivered('datagrams');
    const answered = echo.answered - before;
    if (answered < HEALTH_CHECK_DATAGRAMS)
      failCheck(`the host echoed ${answered} of ${HEALTH_CHECK_DATAGRAMS} datagrams`);
  }
  subscription.unsubscribe();
  if (nic.stats().resets !== resets) failCheck('the device was reset again');
  // Give `close` some work: a send to settle, a timer to clear, and a slow reset to wait for.
  model.fault({ type: 'clear' });
  model.fault({ type: 'miss' });
  nic.send(frames(1)[0]!).catch(rethrowUnexpected);
  await sleep(DEADLINE_MS);
  model.fault({ type: 'slow-reset', ms: 5 });
}
