// Writes a figure as SVG. The states' `<g>` elements are never nested, so a CSS class on a parent
// state does not highlight its children.
import { grow, type Arrow, type Box, type Figure, type ArrowLabel, type Point } from './figure.js';
import {
  element,
  escape,
  linePath,
  formatPoint,
  rectPath,
  straightPath,
  arrowheadPath,
} from './markup.js';
import { describeTransition, type Transition } from './read.js';
import { STYLE } from './style.js';
import { HEADING_INSET, LINE_HEIGHT } from './text.js';

/** The distance from the middle of a line of text down to its baseline, for each font size. */
const BASELINE = { major: 4.5, name: 3.8, label: 3.3 } as const;

export function toSvg(figure: Figure, name: string, description: string): string {
  const { boxes, arrows, initialArrows, dividers } = figure;
  const size = { width: Math.ceil(figure.width), height: Math.ceil(figure.height) };
  const labelClipId = `statechart-${name}-gaps`;
  const labelClip = `url(#${labelClipId})`;
  const labels = arrows.flatMap(({ label }) => label ?? []);
  const outsideLabels = [{ x: 0, y: 0, ...size }, ...labels].map(rectPath).join('');
  const lines = [...arrows.map(({ points }) => points), ...initialArrows];

  const body = [
    element('style', {}, `\n${STYLE}\n`),
    element(
      'clipPath',
      { id: labelClipId },
      element('path', { 'clip-rule': 'evenodd', d: outsideLabels }),
    ),
    element('rect', { class: 'backdrop', ...size, rx: 10 }),
    ...boxes.map(drawState),
    ...dividers.map((ends) => element('path', { class: 'divider', d: straightPath(ends) })),
    // Edges can share a lane. Draw all plain lines first, so that none covers the highlighted edge.
    element(
      'g',
      { class: 'wires' },
      ...lines.map((points) => `\n${drawLine(points, labelClip)}`),
      ...initialArrows.map(([dot]) =>
        element('circle', { class: 'tip', cx: dot!.x, cy: dot!.y, r: 3 }),
      ),
    ),
    ...arrows.map((arrow) => drawEdge(arrow, labelClip)),
  ];
  const root = {
    xmlns: 'http://www.w3.org/2000/svg',
    class: 'statechart',
    role: 'img',
    'aria-label': description,
    viewBox: `0 0 ${size.width} ${size.height}`,
    ...size,
  };
  return `${element('svg', root, `\n${body.join('\n')}\n`)}\n`;
}

function drawState(box: Box): string {
  const { state, kind, x, y, width, height } = box;
  const rx = kind === 'leaf' ? 6 : 9;
  return element(
    'g',
    { class: 'state', 'data-state': state.path },
    drawTitle([state.path, ...state.details]),
    element('rect', { class: kind, x, y, width, height, rx }),
    state.type === 'final' ? element('rect', { class: 'final', ...grow(box, -2.5), rx: 4 }) : '',
    kind === 'leaf' ? drawName(box) : drawHeading(box),
  );
}

function drawName({ state, isMajor, hasBadge, x, y, width, height }: Box): string {
  const middle = x + width / 2;
  const baseline = y + height / 2 + (isMajor ? BASELINE.major : BASELINE.name);
  const lift = hasBadge ? LINE_HEIGHT / 2 + 0.5 : 0;
  const name = { class: isMajor ? 'name major' : 'name', x: middle, y: baseline - lift };
  const badge = { class: 'badge', x: middle, y: baseline + LINE_HEIGHT / 2 };
  return element('text', name, escape(state.key)) + (hasBadge ? element('text', badge, '') : '');
}

function drawHeading({ state, kind, isMajor, x, y, width }: Box): string {
  const isActor = kind === 'actor';
  return element(
    'text',
    {
      class: isMajor ? 'heading major' : 'heading',
      x: isActor ? x + width - HEADING_INSET : x + HEADING_INSET,
      y: y + (isMajor ? 17 : 16),
    },
    escape(state.key),
    isActor ? element('tspan', { class: 'kind' }, ' actor') : '',
  );
}

function drawEdge({ from, to, transitions, points, label }: Arrow, labelClip: string): string {
  return element(
    'g',
    { class: 'edge', 'data-from': from, 'data-to': to },
    drawTitle(transitions.map(tooltipLineOf)),
    drawLine(points, labelClip),
    label ? drawLabel(label) : '',
  );
}

function drawLine(points: readonly Point[], labelClip: string): string {
  return (
    element('path', { class: 'line', d: linePath(points), 'clip-path': labelClip }) +
    element('path', { class: 'tip', d: arrowheadPath(points) })
  );
}

function drawLabel({ lines, isVertical, x, y, width, height }: ArrowLabel): string {
  const centre = { x: x + width / 2, y: y + height / 2 };
  const transform = isVertical ? `rotate(-90 ${formatPoint(centre)})` : undefined;
  const first = centre.y + BASELINE.label - ((lines.length - 1) * LINE_HEIGHT) / 2;
  return lines
    .map((line, index) => {
      const place = { x: centre.x, y: first + index * LINE_HEIGHT, transform };
      return element('text', { class: 'label', ...place }, escape(line));
    })
    .join('');
}

function drawTitle(lines: readonly string[]): string {
  return element('title', {}, escape(lines.join('\n')));
}

function tooltipLineOf(transition: Transition): string {
  const [from, to] = [transition.from, transition.to].map((path) => path.replace(/^[^.]*\./, ''));
  return `${from} → ${to}: ${describeTransition(transition)}`;
}
