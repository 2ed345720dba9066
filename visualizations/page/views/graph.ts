// Draws the stream graph, with the RX stages along the top and the TX stages along the bottom.
import { find, html, setText } from '../dom.js';
import { formatCompact } from '../format.js';
import type { ConsumerSummary } from '../state/consumers.js';
import type { PageState } from '../state/page-state.js';
import type { StageName } from '../state/stages.js';

const MAX_CONSUMERS = 6;

const titles: Record<StageName, string> = {
  wireIn: 'Wire in',
  rxRing: 'RX ring',
  interrupt: 'Interrupt',
  rxStream: 'RX stream',
  application: 'Application',
  txStream: 'TX stream',
  credit: 'TX credit',
  txRing: 'TX ring',
  wireOut: 'Wire out',
};

const cards = (Object.keys(titles) as StageName[]).map((name, position) => {
  const [value, status] = [html('b'), html('span')];
  const node = html(
    'div',
    { class: 'stage', 'data-stage': name },
    html('h3', {}, titles[name]),
    value,
    status,
  );
  const outbound = position > 4;
  // The arrow that leads into this stage.
  const link = html('i', { class: `pipe ${outbound ? 'out' : 'in'}` });
  node.style.gridArea = name;
  link.style.gridArea = `to-${name}`;
  find('#graph').append(...(position === 0 ? [node] : [link, node]));
  return { name, outbound, node, link, value, status };
});

const consumerList = html('ul', { id: 'consumers', 'aria-label': 'Consumers' });
find('[data-stage=application]').append(consumerList);

export function showGraph({ nic, stages, consumers, hasStopped }: PageState): void {
  const running = nic.state === 'running' && !hasStopped;
  for (const { name, outbound, node, link, value, status } of cards) {
    const stage = stages[name];
    setText(value, stage.value);
    setText(status, stage.status);
    node.classList.toggle('pressed', stage.pushesBack);
    const moving = running && nic.rate(({ sent, received }) => (outbound ? sent : received)) > 0;
    link.dataset.flow = stage.pushesBack ? 'back' : moving ? 'on' : 'off';
  }
  showConsumers(consumers);
}

function showConsumers(all: readonly ConsumerSummary[]): void {
  // If the list must be cut short, keep the consumers that are backpressuring RX.
  const first = new Set(
    all.toSorted((a, b) => b.holds.length - a.holds.length).slice(0, MAX_CONSUMERS),
  );
  const rows = all.filter((consumer) => first.has(consumer)).map(consumerRow);
  const others = all.filter((consumer) => !first.has(consumer)).map(({ name }) => name);
  if (others.length > 0)
    rows.push(html('li', { title: others.join(', ') }, `and ${others.length} more`));
  const content = (items: Iterable<Element>): string =>
    [...items].map(({ outerHTML }) => outerHTML).join();
  if (content(rows) !== content(consumerList.children)) consumerList.replaceChildren(...rows);
}

function consumerRow({
  name,
  depth,
  waiting,
  holds,
  queues,
  threads,
}: ConsumerSummary): HTMLElement {
  const named = (indexes: number[]): string => indexes.map((index) => `rx${index}`).join(' ');
  const queued = waiting > 0 && `${formatCompact(waiting)} queued`;
  const held = holds.length > 0 && `holds ${named(holds)}`;
  const where = [`from ${named(queues)}`, threads.length > 0 && `on ${threads.join(', ')}`];
  const title = [name, ...where, queued, held].filter(Boolean).join('; ');
  return html(
    'li',
    { 'data-consumer': name, class: held ? 'holds' : '', title },
    html('code', {}, depth > 0 ? `↳ ${name}` : name),
    html('small', {}, holds.length > 1 ? `holds ${holds.length} queues` : held || queued),
  );
}
