// Names for the states and transitions of a machine, the same in a plan and in a run.

const nodesUnder = (node) => [node, ...Object.values(node.states).flatMap(nodesUnder)];

/** `transitions` holds those of `on`, `after`, `onDone` and `onError`. */
const transitionsFrom = (node) => [
  ...[...node.transitions.values()].flat(),
  ...(node.always ?? []),
];

/** Guarded branches share an event, and may share a target, so each has its number. */
export function nameOf(transition) {
  const { source, eventType, target } = transition;
  const branches = transitionsFrom(source).filter((other) => other.eventType === eventType);
  const event = eventType.replace(/^xstate\.(done|error|after\.\w+)\..*/, '$1') || 'always';
  const branch = branches.length > 1 ? ` #${branches.indexOf(transition) + 1}` : '';
  const invoke = source.invoke.findIndex(({ id }) => eventType.endsWith(`.actor.${id}`));
  const actor = invoke < 0 ? '' : `${source.invoke[invoke].src} `;
  return `${source.id}: ${actor}${event}${branch} → ${target?.map(({ id }) => id).join() ?? 'stays'}`;
}

export const statesOf = (machine) => nodesUnder(machine.root).map(({ id }) => id);
export const transitionsOf = (machine) =>
  nodesUnder(machine.root).flatMap(transitionsFrom).map(nameOf);

export const activeNodes = (snapshot) => snapshot['_nodes'];
