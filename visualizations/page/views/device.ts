// Draws the panels of the device's side: its statechart, its queues, and faults and findings.
import { find, html, setText } from '../dom.js';
import { formatCompact, formatRounded, formatTime } from '../format.js';
import type { DeviceQueueCard } from '../state/device-queues.js';
import type { DeviceView } from '../state/device.js';
import type { Incident } from '../state/incidents.js';
import { dial } from './rings.js';
import { showStatechart } from './statechart.js';

let drawnIncidents = '';

export function showDevice(device: DeviceView, seek: (index: number) => void): void {
  const { queues, queuesSeenAt, incidents } = device;
  showStatechart(device.chart);
  setText(find('#device-totals'), device.totals);
  const isGone = queuesSeenAt !== undefined;
  const absence = isGone
    ? `These queues are gone. They are shown as they were last sampled, at ${formatTime(queuesSeenAt)}.`
    : queues.length === 0 && 'No queue has been sampled.';
  const rings = find('#device-rings');
  rings.classList.toggle('gone', isGone);
  rings.replaceChildren(
    ...(absence ? [html('p', { class: 'empty' }, absence)] : []),
    ...queues.map(queueCard),
  );

  // The list is redrawn only when it changes, so that a button keeps the keyboard's focus.
  const content = JSON.stringify(incidents);
  if (content === drawnIncidents) return;
  drawnIncidents = content;
  find('#incidents ul').replaceChildren(
    ...incidents.map((incident) => incidentRow(incident, seek)),
    ...(incidents.length === 0
      ? [html('li', { class: 'empty' }, 'There has been no fault, violation or warning.')]
      : []),
  );
}

function queueCard(queue: DeviceQueueCard): HTMLElement {
  const { name, ringSize: size, head, tail, posted, heldBack, noBufferDrops, rates } = queue;
  const counter = (key: 'used' | 'doorbells' | 'interrupts'): string =>
    `${key} ${formatCompact(queue[key])}${rates?.[key] ? ` (${formatCompact(rates[key])}/s)` : ''}`;
  const line = (...parts: (string | false)[]): HTMLElement =>
    html('span', {}, parts.filter(Boolean).join(' · '));
  return html(
    'div',
    { class: 'queue ring', 'data-queue': name },
    dial({ size, head, tail, posted, ready: 0 }, tail - posted),
    html(
      'p',
      {},
      html(
        'b',
        queue.isStopped ? { class: 'bad' } : {},
        `${name}${queue.isStopped ? ', stopped' : ''}: ${formatRounded(posted)} of ${formatRounded(size)} posted`,
      ),
      line(`head ${head}`, `tail ${tail}`, counter('used')),
      line(
        counter('doorbells'),
        heldBack > 0 && `held back ${heldBack}`,
        noBufferDrops > 0 && `dropped ${formatCompact(noBufferDrops)}`,
      ),
      line(counter('interrupts'), `block ${queue.block} ${queue.interrupt}`),
      line(`Waiting for ${queue.waitingFor}.`),
    ),
  );
}

function incidentRow(
  { kind, name, index, at, text, count }: Incident,
  seek: (index: number) => void,
): HTMLElement {
  const button = html(
    'button',
    { type: 'button' },
    html('small', {}, formatTime(at)),
    html(
      'span',
      {},
      html('b', { class: kind }, `${kind}: ${name}${count > 1 ? `, first of ${count}` : ''}: `),
      text,
    ),
  );
  button.addEventListener('click', () => seek(index));
  return html('li', {}, button);
}
