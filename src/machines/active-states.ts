import type { AnyActorRef, AnyMachineSnapshot, StateValue } from 'xstate';

/** Lists the active leaf states of an actor and its children. Queues report their own states. */
export function activeStatesOf(actor: AnyActorRef): string[] {
  const { machine, value, children } = actor.getSnapshot() as Partial<AnyMachineSnapshot>;
  if (machine === undefined || machine.id === 'queue' || value === undefined) return [];
  const invoked = Object.values<AnyActorRef>(children ?? {});
  return [...leavesOf(machine.id, value as StateValue), ...invoked.flatMap(activeStatesOf)];
}

function leavesOf(path: string, value: StateValue): string[] {
  if (typeof value === 'string') return [`${path}.${value}`];
  return Object.entries(value).flatMap(([key, inner]) => leavesOf(`${path}.${key}`, inner!));
}
