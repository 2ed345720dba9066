// Finds paths through a machine with xstate/graph. Nothing here touches a driver.
import { transition as transitionOf } from 'xstate';
import { getShortestPaths } from 'xstate/graph';
import { activeNodes, nameOf } from './chart.js';

/** What an event of `node` means: `step done`, `after backOff`, `close`. */
function meaningOf(node, type) {
  const invoke = node.invoke.find(({ id }) => type.endsWith(`.actor.${id}`));
  if (invoke) return { kind: `${invoke.src} ${type.split('.')[1]}`, id: invoke.id };
  return { kind: type.replace(/^xstate\.after\.(\w+)\..*/, 'after $1') };
}

/**
 * One path for each transition, each way to cause it, and each `placeOf` that it can start from.
 * `outcomeOf` tells apart the transitions that follow without an event, by what they did to the context.
 *
 * `moves` gives, for each kind of event, the ways to cause it. A way has a name (`how`), the fields
 * of its `event`, what it changes in the `world`, and `cause`, which does it for real. The world is
 * what is true of the device and not in the machine, so that no path asks for the impossible.
 */
export function plan({ machine, input, world: firstWorld, moves, memoryOf, placeOf, outcomeOf }) {
  const movesFrom = ({ snapshot, world }) => {
    if (snapshot.status !== 'active') return [];
    return activeNodes(snapshot).flatMap((node) =>
      [...node.transitions.keys()].flatMap((type) => {
        const { kind, id } = meaningOf(node, type);
        // An event that has no moves is left unvisited, and the test of coverage names it.
        const ways = moves[kind]?.({ snapshot, world, node, id, type }) ?? [];
        return ways.filter(Boolean).map((way) => ({ how: kind, ...way, type }));
      }),
    );
  };
  const eventOf = ({ type, event }) => ({ ...event, type });
  const logic = {
    getInitialSnapshot: (scope) => ({
      snapshot: machine.getInitialSnapshot(scope, input),
      world: firstWorld,
    }),
    transition: ({ snapshot, world }, move, scope) => ({
      snapshot: machine.transition(snapshot, eventOf(move), scope),
      world: { ...world, ...move.world },
    }),
  };
  const routes = getShortestPaths(logic, {
    events: movesFrom,
    serializeEvent: ({ type, how }) => `${type} ${how}`,
    serializeState: ({ snapshot, world }) =>
      JSON.stringify([snapshot.value, memoryOf?.(snapshot.context), world]),
    limit: 50_000,
  });

  const paths = new Map();
  for (const { state, steps } of routes.toSorted((a, b) => a.weight - b.weight)) {
    const route = steps.slice(1).map((step) => ({ ...step.event, to: step.state.snapshot.value }));
    for (const move of movesFrom(state)) {
      const [transition] = machine.getTransitionData(state.snapshot, eventOf(move));
      if (transition === undefined) continue;
      const [{ value, context }] = transitionOf(machine, state.snapshot, eventOf(move));
      const outcome = outcomeOf?.(state.snapshot.context, context);
      const name = [nameOf(transition), move.how, placeOf?.(state.snapshot), outcome]
        .filter(Boolean)
        .join(', ');
      if (paths.has(name)) continue;
      const last = { ...move, to: move.settlesIn ?? value, transition: nameOf(transition) };
      paths.set(name, { name, steps: [...route, last] });
    }
  }
  return [...paths.values()];
}
