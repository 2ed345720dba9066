// The machines' contexts hold only data, so actions and actors look up the adapter and the queues
// here, by their actor system. XState's `provide` would copy each machine, and an inspector must
// see the exported machines run. A machine that is only drawn, or walked by a test, has no
// bindings.
import type { AnyActorRef } from 'xstate';
import type { Adapter } from '../hw/control/adapter.js';
import type { QueueSet } from '../streams/queue-set.js';
import type { DegradedEvent, HoldEvent, LinkEvent, ResetEvent } from './events.js';

/** The objects that the queue machine acts on. A worker thread binds only these. */
export interface QueueBindings {
  readonly queues: QueueSet;
  log(event: HoldEvent): void;
}

/** The objects that the lifecycle and release machines act on. */
export interface DriverBindings extends QueueBindings {
  readonly adapter: Adapter;
  log(event: ResetEvent | LinkEvent | HoldEvent | DegradedEvent): void;
}

const bindings = new WeakMap<object, QueueBindings>();

/** Gives a root actor and its children their bindings. Call this before the actor starts. */
export function bindActors(root: AnyActorRef, objects: QueueBindings | DriverBindings): void {
  bindings.set(root.system, objects);
}

/** Returns the bindings, if any. Actions that change the context also run in tests with none. */
export function findBindings({ system }: { system: object }): DriverBindings | undefined {
  return bindings.get(system) as DriverBindings | undefined;
}

/** Returns the bindings, for actors and side effects, which run only when there is a device. */
export function driverOf(scope: { system: object }): DriverBindings {
  return findBindings(scope)!;
}
