// Reads a machine's definition into plain states and transitions.
import type { AnyStateMachine, AnyStateNode, AnyTransitionDefinition } from 'xstate';

export interface State {
  /** The machine's id and the keys down to this state, such as `nic.running.link.up`. */
  readonly path: string;
  readonly key: string;
  readonly type: AnyStateNode['type'];
  readonly isInitial: boolean;
  readonly children: readonly State[];
  /** The names of the actors that the state invokes. */
  readonly invokes: readonly string[];
  /** Tooltip lines: the state's entry and exit actions, actors, and targetless transitions. */
  readonly details: readonly string[];
}

export interface Transition {
  readonly from: string;
  readonly to: string;
  /** An event, `done`, `error`, `always`, or `after` and the name of a delay. */
  readonly trigger: string;
  readonly guard?: string;
  readonly actions: readonly string[];
}

export interface Chart {
  readonly root: State;
  readonly transitions: readonly Transition[];
}

export function readMachine(machine: AnyStateMachine): Chart {
  return { root: readState(machine.root), transitions: readTransitions(machine.root) };
}

export function withDescendants(state: State): State[] {
  return [state, ...state.children.flatMap(withDescendants)];
}

export function isWithin(path: string, ancestor: string): boolean {
  return path === ancestor || path.startsWith(`${ancestor}.`);
}

/** Formats a transition in statechart notation: `event [guard] / actions`. */
export function describeTransition({
  trigger,
  guard,
  actions,
}: Omit<Transition, 'from' | 'to'>): string {
  const effects = actions.length > 0 ? ` / ${actions.join(', ')}` : '';
  return `${trigger}${guard ? ` [${guard}]` : ''}${effects}`;
}

function readState(node: AnyStateNode): State {
  const invokes = node.invoke.map(({ src }) => nameOf(src)).filter((name) => name !== undefined);
  const lists = { entry: namesOf(node.entry), exit: namesOf(node.exit), invoke: invokes };
  return {
    path: pathOf(node),
    key: node.key,
    type: node.type,
    isInitial: node.parent?.config.initial === node.key,
    children: Object.values(node.states).map(readState),
    invokes,
    details: [
      ...Object.entries(lists)
        .filter(([, names]) => names.length > 0)
        .map(([kind, names]) => `${kind} / ${names.join(', ')}`),
      ...definitionsOf(node)
        .filter(({ target }) => !target)
        .map((definition) => describeTransition(readLabelFields(definition, node))),
    ],
  };
}

function readTransitions(node: AnyStateNode): Transition[] {
  const own = definitionsOf(node).flatMap((definition) =>
    (definition.target ?? []).map((target) => ({
      from: pathOf(node),
      to: pathOf(target),
      ...readLabelFields(definition, node),
    })),
  );
  return [...own, ...Object.values(node.states).flatMap(readTransitions)];
}

function readLabelFields(
  definition: AnyTransitionDefinition,
  node: AnyStateNode,
): Omit<Transition, 'from' | 'to'> {
  const isFallback = (node.transitions.get(definition.eventType)?.indexOf(definition) ?? 0) > 0;
  const fallback = isFallback ? 'else' : undefined;
  return {
    trigger: triggerOf(definition.eventType, node),
    guard: definition.guard ? (nameOf(definition.guard) ?? 'guarded') : fallback,
    actions: namesOf(definition.actions),
  };
}

function triggerOf(eventType: string, node: AnyStateNode): string {
  const timer = node.after.find((delayed) => delayed.eventType === eventType);
  if (timer) return `after ${String(timer.delay)}`;
  return /^xstate\.(done|error)\./.exec(eventType)?.[1] ?? (eventType || 'always');
}

function definitionsOf(node: AnyStateNode): AnyTransitionDefinition[] {
  return [...[...node.transitions.values()].flat(), ...(node.always ?? [])];
}

function pathOf(node: AnyStateNode): string {
  return [node.machine.id, ...node.path].join('.');
}

/** Names an action, guard or actor. Inline functions and XState built-ins have no useful name. */
function nameOf(reference: unknown): string | undefined {
  if (typeof reference === 'string') return reference.startsWith('xstate.') ? undefined : reference;
  if (typeof reference !== 'object' || reference === null) return undefined;
  return 'type' in reference ? nameOf(reference.type) : undefined;
}

function namesOf(references: readonly unknown[]): string[] {
  return references.map(nameOf).filter((name) => name !== undefined);
}
