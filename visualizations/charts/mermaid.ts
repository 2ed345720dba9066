import { describeTransition, type Chart, type State } from './read.js';

export function toMermaid({ root, transitions }: Chart): string {
  // Mermaid moves a state into the last block that names it, so transitions are written at the top
  // level, outside every block.
  const arrows = transitions.map(
    ({ from, to, ...cause }) =>
      `${idOf(from)} --> ${idOf(to)}: ${describeTransition({ ...cause, actions: [] })}`,
  );
  return ['stateDiagram-v2', ...indent([...childDeclarationsOf(root), ...arrows]), ''].join('\n');
}

function childDeclarationsOf({ type, children }: State): string[] {
  return children.flatMap((child, index) => [
    ...(type === 'parallel' && index > 0 ? ['--'] : []),
    ...declare(child),
  ]);
}

function declare(state: State): string[] {
  const id = idOf(state.path);
  const heading = `state "${state.key}" as ${id}`;
  return [
    ...(state.children.length > 0
      ? [`${heading} {`, ...indent(childDeclarationsOf(state)), '}']
      : [heading]),
    ...(state.isInitial ? [`[*] --> ${id}`] : []),
    ...(state.type === 'final' ? [`${id} --> [*]`] : []),
  ];
}

function idOf(path: string): string {
  return path.replaceAll(/\W/g, '_');
}

function indent(lines: readonly string[]): string[] {
  return lines.map((line) => `  ${line}`);
}
