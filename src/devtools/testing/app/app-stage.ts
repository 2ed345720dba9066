// Builds the argument that an app is started with.
import { Observable } from 'rxjs';
import type { Clock } from '../../../util/clock.js';
import type { Dut } from '../dut.js';
import { throwOnMissingNic } from '../setup.js';
import type { Simulation } from '../time/simulation.js';
import type { AppStage } from './contract.js';
import type { WorkerMailbox } from './worker-mailbox.js';

const WORKER_MEMBERS = [
  'packets$',
  'send',
  'sendAll',
  'rx',
  'tx',
  'info',
  'link',
  'link$',
] as const;

export interface AppStageParts {
  /** The devices that the app uses: `nic`, and `output` if there is one. */
  readonly duts: readonly Dut[];
  readonly simulation: Simulation;
  readonly mailbox: WorkerMailbox;
  readonly data: unknown;
}

export function appStageOf(
  { duts, simulation, mailbox, data }: AppStageParts,
  signal: () => AbortSignal,
  handled: AppStage['handled'],
): AppStage {
  const { clock, scheduler, virtual } = simulation;
  // As in Node, a timer lasts at least 1 ms. Otherwise a polling loop would freeze virtual time.
  const wait: Clock['setTimeout'] = (task, ms) => clock.setTimeout(task, ms >= 1 ? ms : 1);
  const nics = duts.map((dut) => dut.wrapNicFor('app', simulation));
  let copy: unknown;
  const members = {
    ...Object.fromEntries(duts.map(({ name }, index) => [name, nics[index]])),
    get signal() {
      return signal();
    },
    handled,
    clock: {
      now: () => clock.now(),
      setTimeout: wait,
      clearTimeout: (timer) => clock.clearTimeout(timer),
      defer: (task) => clock.defer(task),
      waitFor: (promise) => virtual.waitFor(promise),
    } satisfies AppStage['clock'],
    scheduler,
    sleep: (ms = 0) => new Promise<void>((resolve) => wait(resolve, ms)),
    name: 'worker 0',
    index: 0,
    // A worker gets a copy. An app that never reads `data` does not need it to be copyable.
    get data() {
      return (copy ??= structuredClone(data));
    },
    nics,
    // The script sends the messages, but their handlers are the app's code.
    messages$: new Observable((subscriber) =>
      mailbox.messages$.subscribe({
        next: (message) => simulation.enter(() => subscriber.next(message)),
        complete: () => simulation.enter(() => subscriber.complete()),
      }),
    ),
  };
  // The stage inherits from the first NIC, so that `openHost(stage)` works as it does in a worker.
  const stage = Object.create(nics[0]!, Object.getOwnPropertyDescriptors(members)) as AppStage;
  // A worker has these as its own properties, which a rest pattern such as `...queues` copies.
  for (const key of WORKER_MEMBERS)
    Object.defineProperty(stage, key, { enumerable: true, get: () => nics[0]![key] });
  throwOnMissingNic(stage, 'output');
  return stage;
}
