import type { PairSnapshot, QueueSet } from '../streams/queue-set.js';
import type { AnyActorRef, AnyMachineSnapshot, StateValue } from 'xstate';

/** Where the machines and the rings are at one moment. */
export interface NicSnapshot {
  /** The clock's time. */
  readonly at: number;
  /** The active leaf states, such as `nic.running.link.up` and `release.awaiting.pausing`. */
  readonly states: readonly string[];
  readonly queues: readonly PairSnapshot[];
}

export function takeSnapshot(actor: AnyActorRef, queues: QueueSet): NicSnapshot {
  return {
    at: queues.clock.now(),
    states: statesOf(actor),
    queues: Array.from({ length: queues.count }, (_, index) => queues.snapshotOf(index)),
  };
}

/** The active leaves of an actor and of those it invokes. Queues tell their own states. */
function statesOf(actor: AnyActorRef): string[] {
  const { machine, value, children } = actor.getSnapshot() as Partial<AnyMachineSnapshot>;
  if (machine === undefined || machine.id === 'queue' || value === undefined) return [];
  const invoked = Object.values<AnyActorRef>(children ?? {});
  return [...leavesOf(machine.id, value as StateValue), ...invoked.flatMap(statesOf)];
}

function leavesOf(path: string, value: StateValue): string[] {
  if (typeof value === 'string') return [`${path}.${value}`];
  return Object.entries(value).flatMap(([key, inner]) => leavesOf(`${path}.${key}`, inner!));
}
