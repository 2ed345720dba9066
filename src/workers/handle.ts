// One worker thread, as the main thread sees it. src/machines/worker.ts decides what happens to it.
import { MessageChannel, Worker, type Transferable } from 'node:worker_threads';
import { createActor, waitFor, type ActorRefFrom } from 'xstate';
import { activeStatesOf } from '../machines/active-states.js';
import type { WorkerEvent } from '../machines/events.js';
import { workerMachine, type WorkerMachineEvent } from '../machines/worker.js';
import type { Supervisor } from '../nic/supervisor.js';
import { Channel } from '../platform/channel.js';
import type { WorkerSnapshot } from '../streams/queue.js';
import { isError } from '../util/errors.js';
import { packageFile } from '../util/package-file.js';
import { word, type MainCalls, type WorkerCalls, type WorkerSetup } from './calls.js';
import { whenCopyable, type WorkerSpec } from './options.js';
import { RemotePairs, type PairsOwner } from './remote-pairs.js';

/** Node's exit code for a module whose top-level `await` is left pending. */
const UNSETTLED_AWAIT = 13;

export type Failure = Pick<WorkerEvent, 'what' | 'message'> & { readonly cause?: unknown };

type PoolCalls = Pick<MainCalls, 'values' | 'openHost'>;

export class WorkerHandle implements PairsOwner {
  readonly spec: WorkerSpec;
  readonly channel: Channel<WorkerCalls>;
  readonly actor: ActorRefFrom<typeof workerMachine>;
  /** The worker's queue pairs on each NIC. */
  readonly nics: readonly RemotePairs[];
  /** Resolves when the thread has ended, or has been given up as stuck. */
  readonly gone: Promise<unknown>;
  readonly #words = new Int32Array(new SharedArrayBuffer(8));
  #valuesReceived = 0;
  #thrown: unknown;

  constructor(spec: WorkerSpec, supervisors: readonly Supervisor[], pool: PoolCalls) {
    const { name, index, module, data, core, timeoutMs } = (this.spec = spec);
    const entry = packageFile('workers/thread/main.js', 'A worker');
    const { port1, port2: port } = new MessageChannel();
    const channel = (this.channel = new Channel(port1));
    const nics = (this.nics = supervisors.map(
      (each, at) => new RemotePairs(this, at, each, spec.pairs[at]!),
    ));
    const words = this.#words;
    const setup = { name, index, module, data, core, port, words };
    const disconnect = (): void => {
      for (const each of [channel, ...nics.map(({ share }) => share)]) each.close();
    };
    const shared = nics.flatMap(({ share }) => share.transfer);
    let thread: Worker;
    try {
      thread = whenCopyable(
        'data',
        () =>
          new Worker(entry, {
            name,
            workerData: { ...setup, nics: nics.map((each) => each.setup()) } satisfies WorkerSetup,
            transferList: [port, ...shared, ...spec.transferList] as Transferable[],
            execArgv: inheritableFlags(),
          }),
      );
    } catch (error) {
      disconnect();
      throw error;
    }
    const machine = workerMachine.provide({
      guards: { hasBeaten: () => Atomics.load(words, word.heartbeat) === 1 },
      actions: {
        clearHeartbeat: () => void Atomics.store(words, word.heartbeat, 0),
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
    this.#listen(thread, pool);
  }

  get isGone(): boolean {
    return this.actor.getSnapshot().status === 'done';
  }

  get isStuck(): boolean {
    return this.actor.getSnapshot().matches('stuck');
  }

  get snapshot(): WorkerSnapshot {
    return { name: this.spec.name, states: activeStatesOf(this.actor) };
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
    const lost = (Atomics.load(this.#words, word.valuesEmitted) - this.#valuesReceived) | 0;
    const losses = lost > 0 ? ` (${lost} of its values had not reached values$.)` : '';
    return what && { what, message: `${subject} ${why}${losses}`, cause: this.#thrown };
  }

  /** Resolves with true when the module runs, or with false when the thread is gone. */
  async hasLoaded(): Promise<boolean> {
    await waitFor(this.actor, ({ context, status }) => context.hasLoaded || status === 'done');
    return this.canServe;
  }

  send(event: WorkerMachineEvent): void {
    if (!this.isGone) this.actor.send(event);
  }

  /** Serves the worker's calls, and turns the thread's end into events of the machine. */
  #listen(thread: Worker, pool: PoolCalls): void {
    const { actor, channel, nics } = this;
    let description = 'something that is not an Error.';
    channel.serve<MainCalls>(
      {
        loaded: () => this.send({ type: 'loaded' }),
        throwing: (text) => void (description = text),
        values: (batch) => {
          this.#valuesReceived += batch.length;
          return pool.values(batch);
        },
        openHost: pool.openHost,
        snapshots: (nic, pairs) => nics[nic]!.onSnapshots(pairs),
        hold: (nic, event) => nics[nic]!.onHold(event),
        fault: (nic, ...fault) => nics[nic]!.onFault(...fault),
      },
      ({ message }) =>
        this.send({
          type: 'threw',
          why: `emitted a value that the main thread cannot copy: ${message}`,
        }),
    );
    thread.on('error', (thrown: unknown) => {
      channel.drain();
      this.#thrown = thrown;
      this.send({ type: 'threw', why: `threw: ${isError(thrown) ? thrown.message : description}` });
    });
    thread.on('exit', (code) => {
      channel.drain();
      const isUnsettled = code === UNSETTLED_AWAIT && !actor.getSnapshot().context.hasLoaded;
      const why = isUnsettled
        ? 'awaits a promise that nothing can settle.'
        : `exited with code ${code}.`;
      this.send({ type: 'exited', why });
    });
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
