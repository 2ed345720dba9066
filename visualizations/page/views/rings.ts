// Draws each descriptor ring of a queue pair as a dial, with its head, tail and entry counts.
import type { RingView } from '../../../src/hw/datapath/ring-view.js';
import type { QueueSnapshot } from '../../../src/streams/queue.js';
import type { PairSnapshot } from '../../../src/streams/queue.js';
import { find, html, svg } from '../dom.js';
import { formatRounded } from '../format.js';

const RADIUS = 25;
/** The head is marked outside the ring and the tail inside, so that they never cover each other. */
const MARK_RADIUS = { H: RADIUS + 13, T: RADIUS - 12 };

export function showRings(pair: PairSnapshot | undefined, index: number): void {
  find('#rings').replaceChildren(
    ...(pair
      ? [card(`rx${index}`, pair.rx, pair.thread), card(`tx${index}`, pair.tx, pair.thread)]
      : [html('p', { class: 'empty' }, 'The rings have not been sampled yet.')]),
  );
}

function card(name: string, { state, rings, credit }: QueueSnapshot, thread?: string): HTMLElement {
  const spare =
    credit && `${formatRounded(credit.free)} of ${formatRounded(credit.size)} ${credit.unit} free`;
  return html(
    'div',
    { class: 'queue', 'data-queue': name },
    html(
      'h3',
      {},
      name,
      html('span', { class: 'pill', 'data-state': state }, state),
      html('small', {}, [thread, spare].filter(Boolean).join(' · ')),
    ),
    ...rings.map(row),
    rings.length === 0 && html('p', { class: 'empty' }, 'No rings: they go with each reset.'),
  );
}

function row(ring: RingView): HTMLElement {
  const { kind, size, head, tail, ready, posted, headroom, generation, sequence } = ring;
  const shares =
    kind === 'completions'
      ? { unread: ready, 'to come': posted }
      : { "device's": posted, unread: ready, "driver's": size - posted - ready };
  const owners = Object.entries(shares)
    .filter(([, entries]) => entries > 0 || kind === 'completions')
    .map(([owner, entries]) => `${entries} ${owner}`)
    .join(' · ');
  const marks = [
    generation !== undefined && `generation ${generation}`,
    sequence !== undefined && `sequence ${sequence}`,
    headroom !== undefined && `headroom ${headroom}`,
  ];
  return html(
    'div',
    { class: 'ring', 'data-ring': kind },
    dial(ring, head + ready),
    html(
      'p',
      {},
      html('b', {}, `${formatRounded(size)} ${kind}`),
      html('span', {}, `head ${head} · tail ${tail}`),
      html('span', {}, owners),
      html('span', {}, marks.filter(Boolean).join(' · ')),
    ),
  );
}

/** Entry 0 is at the top, and the ring runs clockwise. */
export function dial(
  {
    size,
    head,
    tail,
    ready,
    posted,
  }: Pick<RingView, 'size' | 'head' | 'tail' | 'ready' | 'posted'>,
  firstPosted: number,
): SVGElement {
  const arc = (kind: string, start: number, length: number): SVGElement | false =>
    length > 0 &&
    svg('circle', {
      class: kind,
      r: RADIUS,
      pathLength: size,
      'stroke-dasharray': `${length} ${size}`,
      transform: `rotate(${(360 * start) / size - 90})`,
    });
  const mark = (letter: keyof typeof MARK_RADIUS, entry: number): SVGElement => {
    const angle = (2 * Math.PI * entry) / size;
    const [x, y] = [Math.sin(angle), -Math.cos(angle)];
    const [from, to, label] = [RADIUS - 6, RADIUS + 6, MARK_RADIUS[letter]];
    return svg(
      'g',
      {},
      svg('line', { x1: from * x, y1: from * y, x2: to * x, y2: to * y }),
      svg('text', { x: label * x, y: label * y }, letter),
    );
  };
  return svg(
    'svg',
    { viewBox: '-44 -44 88 88', 'aria-hidden': 'true' },
    arc('free', 0, size),
    arc('posted', firstPosted, posted),
    arc('ready', head, ready),
    mark('H', head),
    mark('T', tail),
  );
}
