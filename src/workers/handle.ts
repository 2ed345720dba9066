// One worker thread, as the main thread sees it. src/machines/worker.ts decides what happens to it.
import { MessageChannel, Worker, type Transferable } from 'node:worker_threads';
import { createActor, waitFor, type ActorRefFrom } from 'xstate';
import type { WorkerEvent } from '../machines/events.js';
import { workerMachine, type WorkerMachineEvent } from '../machines/worker.js';
import type { Supervisor } from '../nic/supervisor.js';
import { Channel } from '../platform/channel.js';
import { toError } from '../util/errors.js';
import type { MainCalls, WorkerCalls, WorkerSetup } from './calls.js';
import type { WorkerSpec } from './options.js';
import { RemotePairs } from './remote-pairs.js';

// The path goes through dist/, so that it also works when this file runs as TypeScript source.
const ENTRY = new URL('../../dist/workers/thread/main.js', import.meta.url);

export type Failure = Pick<WorkerEvent, 'what' | 'message'> & { readonly cause?: unknown };

export class WorkerHandle {
  readonly spec: WorkerSpec;
  readonly channel: Channel<WorkerCalls>;
  readonly actor: ActorRefFrom<typeof workerMachine>;
  /** The worker's queue pairs on each NIC. */
  readonly nics: readonly RemotePairs[];
  /** Resolves when the thread has ended, or has been given up as stuck. */
  readonly gone: Promise<unknown>;
  #thrown: unknown;

  constructor(spec: WorkerSpec, supervisors: readonly Supervisor[], values: MainCalls['values']) {
    const { name, index, module, data, core, timeoutMs } = (this.spec = spec);
    const { port1, port2: port } = new MessageChannel();
    const channel = (this.channel = new Channel(port1));
    const nics = (this.nics = supervisors.map((each, at) => new RemotePairs(this, at, each)));
    const heartbeat = new Int32Array(new SharedArrayBuffer(4));
    const setup = { name, index, module, data, core, port, heartbeat };
    const disconnect = (): void => {
      for (const each of [channel, ...nics.map(({ share }) => share)]) each.close();
    };
    let thread: Worker;
    try {
      thread = new Worker(ENTRY, {
        name,
        workerData: { ...setup, nics: nics.map((each) => each.setup()) } satisfies WorkerSetup,
        transferList: [port, ...(nics.flatMap(({ share }) => share.transfer) as Transferable[])],
        execArgv: inheritableFlags(),
      });
    } catch (error) {
      disconnect();
      throw error;
    }
    const machine = workerMachine.provide({
      guards: { hasBeaten: () => Atomics.load(heartbeat, 0) === 1 },
      actions: {
        clearHeartbeat: () => void Atomics.store(heartbeat, 0, 0),
        endStreams: () => channel.tell('end'),
        terminate() {
          for (const { counters } of nics) counters.epoch = 0;
          void thread.terminate();
        },
      },
    });
    const actor = (this.actor = createActor(machine, { input: { timeoutMs } }).start());
    this.gone = waitFor(actor, ({ status }) => status === 'done').then(() => {
      thread.unref();
      disconnect();
    });
    channel.serve<MainCalls>({
      loaded: () => this.send({ type: 'loaded' }),
      values,
      snapshots: (nic, pairs) => nics[nic]!.onSnapshots(pairs),
      hold: (nic, event) => supervisors[nic]!.log(event),
      fault: (nic, ...fault) => nics[nic]!.onFault(...fault),
    });
    thread.on('error', (thrown: unknown) => {
      channel.drain();
      this.#thrown = thrown;
      this.send({ type: 'threw', why: `threw: ${toError(thrown).message}` });
    });
    thread.on('exit', (code) => {
      channel.drain();
      this.send({ type: 'exited', why: `exited with code ${code}.` });
    });
  }

  get isGone(): boolean {
    return this.actor.getSnapshot().status === 'done';
  }

  get isStuck(): boolean {
    return this.actor.getSnapshot().matches('stuck');
  }

  /** Whether the worker may be given rings. */
  get canServe(): boolean {
    const snapshot = this.actor.getSnapshot();
    return snapshot.matches({ alive: 'running' }) && !snapshot.context.isDismissed;
  }

  get failure(): Failure | undefined {
    const { name, module } = this.spec;
    const { what, why } = this.actor.getSnapshot().context.failure ?? {};
    const subject = what === 'failed-to-load' ? `${name} could not start ${module}. It` : name;
    return what && { what, message: `${subject} ${why}`, cause: this.#thrown };
  }

  /** Resolves with true when the module runs, or with false when the thread is gone. */
  async hasLoaded(): Promise<boolean> {
    await waitFor(this.actor, ({ context, status }) => context.hasLoaded || status === 'done');
    return this.canServe;
  }

  send(event: WorkerMachineEvent): void {
    if (!this.isGone) this.actor.send(event);
  }
}

/** Passes on loaders and conditions, so that a module loads as it would here. --eval must not pass. */
function inheritableFlags(): string[] {
  const takesValue = /^(--(import|require|loader|experimental-loader|conditions)|-[rC])$/;
  const standsAlone =
    /^--(import|require|loader|experimental-[\w-]+|conditions|enable-source-maps)(=|$)/;
  return process.execArgv.filter(
    (flag, at, all) =>
      standsAlone.test(flag) || takesValue.test(flag) || takesValue.test(all[at - 1] ?? ''),
  );
}
