import { BehaviorSubject, filter, firstValueFrom, skipWhile, Subject, type Observable } from 'rxjs';
import { createActor, type ActorRefFrom, type SnapshotFrom } from 'xstate';
import { toError } from '../util/errors.js';
import { Adapter } from '../hw/control/adapter.js';
import type { PciFunction } from '../hw/bus.js';
import type { PlacedFlowRule } from '../hw/control/admin/flow-rules.js';
import type { NicSnapshot } from './snapshot.js';
import { activeStatesOf } from '../machines/active-states.js';
import { bindActors } from '../machines/bindings.js';
import type { LifecycleEvent, ResetCause } from '../machines/events.js';
import { lifecycleMachine } from '../machines/lifecycle.js';
import { shutDown } from '../machines/lifecycle-setup.js';
import { QueueSet } from '../streams/queue-set.js';
import type { DeviceRequest } from '../hw/control/requests.js';
import { reportError, isolate } from '../streams/backpressure/multicast.js';
import type { NicState, TransitionEvent, UntimedEvent } from './events.js';
import { FlightRecorder } from './flight-recorder.js';
import type { Inspection, Inspector, ResolvedOptions } from './options.js';

/** Runs one device's lifecycle machine, and publishes its states and events as observables. */
export class Supervisor {
  readonly adapter: Adapter;
  readonly queues: QueueSet;
  readonly recorder: FlightRecorder;
  readonly txTimeoutMs: number;
  /** The error with which the NIC last failed. */
  error: Error | undefined;
  readonly resetsByCause: Record<ResetCause, number> = {
    requested: 0,
    reconfigure: 0,
    'device-requested': 0,
    'silent-reset': 0,
    'left-live': 0,
    'start-failed': 0,
    'admin-timeout': 0,
    'tx-timeout': 0,
    'device-fault': 0,
    'worker-failed': 0,
  };

  readonly #state = new BehaviorSubject<NicState>('probing');
  readonly state$: Observable<NicState> = isolate(this.#state);

  readonly #actor: ActorRefFrom<typeof lifecycleMachine>;
  /** Emits each state as it is entered. Unlike `#state`, it does not replay the current state. */
  readonly #stateEntries = new Subject<NicState>();
  /** The promise callbacks of each request that the machine has not answered, in order. */
  readonly #pendingRequests: { resolve(result?: number): void; reject(error: unknown): void }[] =
    [];
  #lastLoggedStep = '';

  constructor(bus: PciFunction, options: ResolvedOptions) {
    this.recorder = new FlightRecorder(bus.name);
    this.txTimeoutMs = options.lifecycle.txTimeoutMs;
    const { clock, inspect, format, poll } = options;
    this.queues = new QueueSet(clock);
    const lastPeriodicStatus = new Map<string, string>();
    this.adapter = new Adapter(bus, {
      clock,
      format,
      poll,
      timeoutMs: options.lifecycle.adminTimeoutMs,
      onCommand: ({ name, fields, periodic }, status, durationMs) => {
        // Periodic commands would flood the history, so log them only when their status changes.
        if (periodic && status === (lastPeriodicStatus.get(name) ?? 'passed')) return;
        if (periodic) lastPeriodicStatus.set(name, status);
        this.log({ type: 'admin', command: name, fields, status, durationMs });
      },
    });
    const actor = createActor(lifecycleMachine, {
      input: options.lifecycle,
      clock,
      ...(inspect && { inspect: guarded(inspect) }),
    });
    bindActors(actor, this);
    this.#actor = actor;
    actor.on('answer', (answer) => {
      const caller = this.#pendingRequests.shift();
      if ('error' in answer) caller?.reject(answer.error);
      else caller?.resolve(answer.result);
    });
    actor.subscribe({
      next: (snapshot) => this.#onSnapshot(snapshot),
      error: (error) => this.#crash(toError(error)),
    });
    actor.start();
  }

  get state(): NicState {
    return this.#state.value;
  }

  get flowRules(): readonly PlacedFlowRule[] {
    return this.#actor.getSnapshot().context.desired.rules;
  }

  snapshot(): NicSnapshot {
    const { queues } = this;
    const workers = queues.remote?.workerSnapshots();
    return {
      at: queues.clock.now(),
      states: activeStatesOf(this.#actor),
      queues: Array.from({ length: queues.count }, (_, index) => queues.snapshotOf(index)),
      ...(workers && { workers }),
    };
  }

  send(event: LifecycleEvent): void {
    if (this.#actor.getSnapshot().status === 'active') this.#actor.send(event);
  }

  /**
   * Sends an event, waits for the state `through`, and resolves with the first of `ends` after it.
   * A caller may run during another transition, whose end state must not be taken as the outcome.
   */
  sendAndWait(event: LifecycleEvent, through: NicState, ends: NicState[]): Promise<NicState> {
    const isThereAlready = this.state === through;
    const outcome = this.#waitFor(
      ends,
      this.#stateEntries.pipe(skipWhile((state) => !isThereAlready && state !== through)),
    );
    this.send(event);
    return outcome;
  }

  /** Resolves when the NIC runs again. Rejects if it fails or closes instead. */
  async reset(): Promise<void> {
    const { queues } = this;
    queues.shutdown.checkOpen();
    const ends: NicState[] = ['running', 'failed', 'closing'];
    const state = await this.sendAndWait({ type: 'reset' }, 'resetting', ends);
    if (state === 'failed') throw this.error!;
    if (state !== 'running') queues.shutdown.checkOpen();
    if (queues.remote) await queues.remote.whenUpToDate();
  }

  /** Sends a request, and settles with the machine's answer. Rejects if the NIC fails or closes. */
  ask(request: DeviceRequest): Promise<number | undefined> {
    return new Promise((resolve, reject) => {
      this.queues.shutdown.checkOpen();
      const resolveWhenAttached = (result?: number): void => {
        const { remote } = this.queues;
        resolve(remote ? remote.whenUpToDate().then(() => result) : result);
      };
      this.#pendingRequests.push({ resolve: resolveWhenAttached, reject });
      this.send({ type: 'request', request });
    });
  }

  opened(): Promise<NicState> {
    return this.#waitFor(['running', 'failed'], this.#stateEntries);
  }

  #waitFor(ends: NicState[], states$: Observable<NicState>): Promise<NicState> {
    const wanted = states$.pipe(filter((state) => ends.includes(state)));
    return firstValueFrom(wanted, { defaultValue: 'closed' });
  }

  #onSnapshot({ value, context }: SnapshotFrom<typeof lifecycleMachine>): void {
    const [state, inner] = (typeof value === 'string' ? [value] : Object.entries(value)[0]!) as [
      NicState,
      unknown,
    ];
    // The parallel regions of `running` are not logged: the watchdog's would flood the history.
    const step = typeof inner === 'string' ? inner : undefined;
    if (state === 'failed') this.error = context.error;
    const mayHaveError = state === 'resetting' || state === 'failed';
    this.#publishTransition({
      type: 'transition',
      state,
      ...(step && { step }),
      ...(state === 'resetting' && { cause: context.cause }),
      ...(mayHaveError && context.error && { error: context.error.message }),
    });
  }

  #publishTransition(transition: TransitionEvent): void {
    const { state, step } = transition;
    if (`${state}.${step}` === this.#lastLoggedStep) return;
    this.#lastLoggedStep = `${state}.${step}`;
    if (state === 'failed' && this.error) this.recorder.attachTo(this.error);
    this.log(transition);
    if (state === this.state) return;
    if (state === 'failed' || state === 'closing') this.#rejectRequests(state);
    // Emit on `#stateEntries` first, so that a wait begun by a `state$` subscriber misses this entry.
    this.#stateEntries.next(state);
    this.#state.next(state);
    if (state !== 'closed') return;
    this.queues.complete();
    this.#stateEntries.complete();
    this.#state.complete();
    this.recorder.close();
  }

  #rejectRequests(state: 'failed' | 'closing'): void {
    // The request that was being served may have caused the failure, so it gets the real error.
    if (state === 'failed') this.#pendingRequests.shift()?.reject(this.error);
    for (const caller of this.#pendingRequests.splice(0))
      caller.reject(this.queues.shutdown.refusal);
  }

  /** Shuts down safely after an action threw (a driver or bus bug), which stops the machine. */
  #crash(error: Error): void {
    this.error = error;
    this.adapter.session?.abandon();
    this.queues.setLink(false);
    shutDown(this, error);
    this.#publishTransition({ type: 'transition', state: 'failed', error: error.message });
    this.adapter.disconnect();
    this.#publishTransition({ type: 'transition', state: 'closed' });
  }

  log(event: UntimedEvent): void {
    if (event.type === 'reset') this.resetsByCause[event.cause]++;
    this.recorder.record({ ...event, at: this.queues.clock.now() });
  }
}

/** Catches an inspector's exceptions, which would otherwise abort XState's transition. */
function guarded(inspector: Inspector): (event: Inspection) => void {
  return (event) => {
    try {
      if (typeof inspector === 'function') inspector(event);
      else inspector.next?.(event);
    } catch (error) {
      reportError(error);
    }
  };
}
