// Writes a figure as SVG. No state's group is inside another's, so a class lights only its own.
import { grow, type Arrow, type Box, type Figure, type Label, type Point } from './figure.js';
import { element, escape, linePath, pair, rectPath, straightPath, tipPath } from './markup.js';
import { describe, type Transition } from './read.js';
import { STYLE } from './style.js';
import { HEADING_INSET, LINE_HEIGHT } from './text.js';

/** From the middle of a line of text down to its baseline. */
const BASELINE = { major: 4.5, name: 3.8, label: 3.3 } as const;

export function toSvg(figure: Figure, name: string, description: string): string {
  const { boxes, arrows, starts, dividers } = figure;
  const size = { width: Math.ceil(figure.width), height: Math.ceil(figure.height) };
  const gapsId = `statechart-${name}-gaps`;
  const gaps = `url(#${gapsId})`;
  const labels = arrows.flatMap(({ label }) => label ?? []);
  const outsideLabels = [{ x: 0, y: 0, ...size }, ...labels].map(rectPath).join('');
  const lines = [...arrows.map(({ points }) => points), ...starts];

  const body = [
    element('style', {}, `\n${STYLE}\n`),
    element(
      'clipPath',
      { id: gapsId },
      element('path', { 'clip-rule': 'evenodd', d: outsideLabels }),
    ),
    element('rect', { class: 'backdrop', ...size, rx: 10 }),
    ...boxes.map(drawState),
    ...dividers.map((ends) => element('path', { class: 'divider', d: straightPath(ends) })),
    // Edges share lanes. Their plain lines lie under them all, so that none hides the one that is lit.
    element(
      'g',
      { class: 'wires' },
      ...lines.map((points) => `\n${drawLine(points, gaps)}`),
      ...starts.map(([dot]) => element('circle', { class: 'tip', cx: dot!.x, cy: dot!.y, r: 3 })),
    ),
    ...arrows.map((arrow) => drawEdge(arrow, gaps)),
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
  const { state, look, x, y, width, height } = box;
  const rx = look === 'leaf' ? 6 : 9;
  return element(
    'g',
    { class: 'state', 'data-state': state.path },
    drawTitle([state.path, ...state.details]),
    element('rect', { class: look, x, y, width, height, rx }),
    state.type === 'final' ? element('rect', { class: 'final', ...grow(box, -2.5), rx: 4 }) : '',
    look === 'leaf' ? drawName(box) : drawHeading(box),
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

function drawHeading({ state, look, isMajor, x, y, width }: Box): string {
  const isActor = look === 'actor';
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

function drawEdge({ from, to, transitions, points, label }: Arrow, gaps: string): string {
  return element(
    'g',
    { class: 'edge', 'data-from': from, 'data-to': to },
    drawTitle(transitions.map(spellOut)),
    drawLine(points, gaps),
    label ? drawLabel(label) : '',
  );
}

function drawLine(points: readonly Point[], gaps: string): string {
  return (
    element('path', { class: 'line', d: linePath(points), 'clip-path': gaps }) +
    element('path', { class: 'tip', d: tipPath(points) })
  );
}

function drawLabel({ lines, isUpright, x, y, width, height }: Label): string {
  const centre = { x: x + width / 2, y: y + height / 2 };
  const transform = isUpright ? `rotate(-90 ${pair(centre)})` : undefined;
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

function spellOut(transition: Transition): string {
  const [from, to] = [transition.from, transition.to].map((path) => path.replace(/^[^.]*\./, ''));
  return `${from} → ${to}: ${describe(transition)}`;
}
