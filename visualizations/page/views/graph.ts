// The stream graph, summed over the queues: in along the top, and out along the bottom.
import type { QueueSnapshot } from '../../../src/streams/queue.js';
import type { SampleRecord } from '../../../src/devtools/trace/records.js';
import { find, html, setText, short } from '../dom.js';
import type { Moment } from '../moment.js';
import { creditLeft, type Pressure } from '../pressure.js';

interface Stage {
  readonly value: string;
  readonly status: string;
  /** It pushes back on the stage before it. */
  readonly pressed: boolean;
}

const titles = {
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
type Name = keyof typeof titles;

const parts = (Object.keys(titles) as Name[]).map((name, place) => {
  const [value, status] = [html('b'), html('span')];
  const node = html(
    'div',
    { class: 'stage', 'data-stage': name },
    html('h3', {}, titles[name]),
    value,
    status,
  );
  const outbound = place > 4;
  // The link that leads to this stage.
  const link = html('i', { class: `pipe ${outbound ? 'out' : 'in'}` });
  node.style.gridArea = name;
  link.style.gridArea = `to-${name}`;
  find('#graph').append(...(place === 0 ? [node] : [link, node]));
  return { name, outbound, node, link, value, status };
});

export function showGraph(moment: Moment, pressure: Pressure): void {
  const stages = stagesOf(moment, pressure);
  const running = moment.state === 'running';
  for (const { name, outbound, node, link, value, status } of parts) {
    const stage = stages[name];
    setText(value, stage.value);
    setText(status, stage.status);
    node.classList.toggle('pressed', stage.pressed);
    const moving = running && moment.rate(({ sent, received }) => (outbound ? sent : received)) > 0;
    link.dataset.flow = stage.pressed ? 'back' : moving ? 'on' : 'off';
  }
}

function stagesOf(moment: Moment, pressure: Pressure): Record<Name, Stage> {
  const { sample, rate, linkUp, info } = moment;
  const { noCredit, txHeld, txStalled, rxHeld, rxFull } = pressure;
  const running = moment.state === 'running';
  const sum = (
    side: 'rx' | 'tx',
    read: (queue: QueueSnapshot) => number | undefined,
    from = sample,
  ): number => total(from?.queues.map((pair) => read(pair[side]) ?? 0) ?? []);
  const perSecond = (counter: (sample: SampleRecord) => number): string =>
    `${short(rate(counter))}/s`;
  const stage = (value: string, normal: string, trouble: string | false): Stage => ({
    value,
    status: running ? trouble || normal : 'stopped',
    pressed: running && trouble !== false,
  });

  const dropped = ({ rxDropped }: SampleRecord): number => total(Object.values(rxDropped));
  const lost = ({ rxDropped }: SampleRecord): number =>
    (rxDropped.noBuffer ?? 0) + (rxDropped.noQueue ?? 0);
  const wire = linkUp ? 'link up' : 'link down';
  const credit = sample ? Math.min(1, ...sample.queues.map(({ tx }) => creditLeft(tx))) : 0;
  return {
    wireIn: {
      value: perSecond((each) => each.received + dropped(each)),
      status: rate(lost) > 0 ? `drops ${perSecond(lost)}` : wire,
      pressed: rate(lost) > 0,
    },
    rxRing: stage(
      `${short(sum('rx', ({ rings }) => rings.at(-1)?.ready))} unread`,
      'has buffers',
      rxFull && 'full',
    ),
    interrupt: stage(
      info?.polled ? 'polled' : perSecond((each) => sum('rx', (queue) => queue.interrupts, each)),
      info?.polled ? 'polling' : 'armed',
      rxHeld && 'left off',
    ),
    rxStream: stage(
      `${short(sum('rx', (queue) => queue.backlog))} held`,
      'flowing',
      rxHeld && 'not reading',
    ),
    application: stage(
      perSecond((each) => each.received),
      'keeping up',
      txHeld ? 'held by TX' : rxHeld && 'too slow',
    ),
    txStream: stage(
      `${short(sum('tx', (queue) => queue.backlog))} waiting`,
      'flowing',
      txStalled ? 'stalled' : txHeld && 'pushing back',
    ),
    credit: stage(`${Math.round(100 * credit)}% left`, 'available', noCredit && 'used up'),
    txRing: stage(
      `${short(sum('tx', ({ rings }) => rings.at(-1)?.posted))} in flight`,
      'has room',
      noCredit && 'backed up',
    ),
    wireOut: stage(
      perSecond((each) => each.sent),
      wire,
      linkUp ? noCredit && 'too slow' : wire,
    ),
  };
}

function total(counts: number[]): number {
  return counts.reduce((sum, each) => sum + each, 0);
}
