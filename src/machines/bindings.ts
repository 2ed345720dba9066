// The machines' contexts hold only data. Actions and actors find the objects that they work on here,
// by their actor system. XState's `provide` would make a copy of a machine, and an inspector must see
// the exported machines themselves run. A machine that is only drawn or walked has no bindings.
import type { AnyActorRef } from 'xstate';
import type { Adapter } from '../hw/control/adapter.js';
import type { QueueSet } from '../streams/queue-set.js';
import type { DegradedEvent, HoldEvent, LinkEvent, ResetEvent } from './events.js';

/** What the queue machine works on. A worker thread has only this much. */
export interface QueueBindings {
  readonly queues: QueueSet;
  log(event: HoldEvent): void;
}

/** What the lifecycle and release machines work on. */
export interface DriverBindings extends QueueBindings {
  readonly adapter: Adapter;
  log(event: ResetEvent | LinkEvent | HoldEvent | DegradedEvent): void;
}

const bindings = new WeakMap<object, QueueBindings>();

/** Call on a root actor, before it starts. */
export function bindActors(root: AnyActorRef, objects: QueueBindings | DriverBindings): void {
  bindings.set(root.system, objects);
}

/** For actions that change the context, which also run in a walk. */
export function findBindings({ system }: { system: object }): DriverBindings | undefined {
  return bindings.get(system) as DriverBindings | undefined;
}

/** For actors and for actions with effects, which run only on a real device. */
export function driverOf(scope: { system: object }): DriverBindings {
  return findBindings(scope)!;
}
