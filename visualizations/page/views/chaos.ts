// Draws the summary of a chaos run. An action that has begun is a button that moves the scrubber.
import { find, html, setText } from '../dom.js';
import type { ActionSummary, ChaosSummary } from '../state/chaos-summary.js';

const panel = find('#chaos');
let drawn: string | undefined;

export function showChaos(summary: ChaosSummary | undefined, seek: (index: number) => void): void {
  panel.hidden = summary === undefined;
  const content = JSON.stringify(summary);
  if (summary === undefined || content === drawn) return;
  drawn = content;
  const { seed, devices, actions, verdict } = summary;
  setText(find('#seed'), `Chaos seed ${seed}`);
  setText(find('#verdict'), verdict?.text ?? 'The run is under way.');
  find('#verdict').className = verdict ? (verdict.passed ? 'good' : 'bad') : '';
  find('#devices').replaceChildren(
    ...devices.map(({ name, text, quirks }) =>
      html(
        'p',
        {},
        html('b', {}, name === 'nic' ? 'Device: ' : `The ${name} device: `),
        `${text}. `,
        html('b', {}, 'Quirks: '),
        `${quirks.join(', ') || 'none'}.`,
      ),
    ),
  );
  const list = find('#actions');
  const focused = [...list.querySelectorAll('button')].findIndex((each) => each.matches(':focus'));
  list.replaceChildren(...actions.map((action) => actionRow(action, seek)));
  list.querySelectorAll('button')[focused]?.focus();
  if (actions.length === 0) list.append(html('li', { class: 'empty' }, 'The run has no actions.'));
}

function actionRow(
  { number, text, recordIndex, hasStruck, outcome }: ActionSummary,
  seek: (index: number) => void,
): HTMLElement {
  const button = html(
    'button',
    { type: 'button' },
    html('small', {}, String(number)),
    html(
      'span',
      {},
      `${text} `,
      outcome !== '' && html('b', { class: hasStruck ? 'struck' : '' }, outcome),
    ),
  );
  button.disabled = recordIndex === undefined;
  button.addEventListener('click', () => seek(recordIndex!));
  return html('li', { 'data-action': number }, button);
}
