// Lays out one machine with the ELK layout library. Unlike the overview, it draws each transition
// as its own arrow, with a full label.
import elkjs, { type ElkExtendedEdge, type ElkNode, type ElkShape } from 'elkjs';
import { crop, type Arrow, type Box, type Figure, type Point, type Rect } from './figure.js';
import {
  describeTransition,
  withDescendants,
  type Chart,
  type State,
  type Transition,
} from './read.js';
import { labelSize, nameWidth } from './text.js';

const MARGIN = 16;
const AT_EVERY_LEVEL = {
  'elk.padding': '[top=30,left=16,bottom=16,right=16]',
  'elk.spacing.nodeNode': '28',
  'elk.spacing.edgeNode': '16',
  'elk.spacing.edgeLabel': '3',
  'elk.spacing.nodeSelfLoop': '18',
  'elk.layered.spacing.nodeNodeBetweenLayers': '14',
  'elk.layered.spacing.edgeNodeBetweenLayers': '14',
  'elk.layered.nodePlacement.strategy': 'NETWORK_SIMPLEX',
  'elk.layered.cycleBreaking.strategy': 'DEPTH_FIRST',
};
const OPTIONS = {
  ...AT_EVERY_LEVEL,
  'elk.algorithm': 'layered',
  'elk.direction': 'DOWN',
  'elk.hierarchyHandling': 'INCLUDE_CHILDREN',
};
const ABSOLUTE_COORDINATES = { 'elk.json.shapeCoords': 'ROOT', 'elk.json.edgeCoords': 'ROOT' };

export async function layOutInDetail({ root, transitions }: Chart): Promise<Figure> {
  const states = withDescendants(root).slice(1);
  const initials = states.filter(({ isInitial }) => isInitial);
  const graph = await new elkjs.default().layout<ElkNode>({
    ...nodeOf(root),
    layoutOptions: { ...OPTIONS, ...ABSOLUTE_COORDINATES },
    edges: [
      ...initials.map(({ path }) => ({
        id: path + '>',
        sources: [initialDotId(path)],
        targets: [path],
      })),
      ...transitions.map(edgeOf),
    ],
  });

  const nodes = new Map(flatten(graph).map((node) => [node.id, node]));
  const edges = graph.edges ?? [];
  const boxes = states.map((state): Box => ({
    ...rectOf(nodes.get(state.path)!),
    state,
    kind: state.children.length > 0 ? 'compound' : 'leaf',
    isMajor: true,
  }));
  const arrows = transitions.map((transition, index): Arrow => {
    const edge = edges[initials.length + index]!;
    const label = { ...rectOf(edge.labels![0]!), lines: linesOf(transition) };
    const { from, to } = transition;
    return { from, to, transitions: [transition], points: pointsOf(edge), label };
  });
  const initialArrows = edges.slice(0, initials.length).map(pointsOf);
  return crop({ boxes, arrows, initialArrows, dividers: [] }, MARGIN);
}

function nodeOf({ path, key, children }: State): ElkNode {
  if (children.length === 0) return { id: path, width: nameWidth(key, true) + 48, height: 36 };
  const dots = children
    .filter(({ isInitial }) => isInitial)
    .map((child) => ({ id: initialDotId(child.path), width: 1, height: 1 }));
  return { id: path, layoutOptions: AT_EVERY_LEVEL, children: [...dots, ...children.map(nodeOf)] };
}

function edgeOf(transition: Transition, index: number): ElkExtendedEdge {
  const lines = linesOf(transition);
  return {
    id: `transition ${index}`,
    sources: [transition.from],
    targets: [transition.to],
    labels: [{ text: lines.join(' '), ...labelSize(lines) }],
  };
}

function linesOf(transition: Transition): string[] {
  return describeTransition(transition).split(/ (?=\/)/);
}

/** Returns the ELK node id of the dot that marks the state at `path` as initial. */
function initialDotId(path: string): string {
  return `before ${path}`;
}

function flatten(node: ElkNode): ElkNode[] {
  return [node, ...(node.children ?? []).flatMap(flatten)];
}

function rectOf({ x = 0, y = 0, width = 0, height = 0 }: ElkShape): Rect {
  return { x, y, width, height };
}

function pointsOf({ sections = [] }: ElkExtendedEdge): Point[] {
  return sections.flatMap((each) => [each.startPoint, ...(each.bendPoints ?? []), each.endPoint]);
}
