import { find, html, setText } from '../dom.js';
import type { ViewState } from '../view-state.js';
import type { Narration } from '../narration.js';

export function showHeader(
  { state, info, sample }: ViewState,
  { tone, headline, text }: Narration,
): void {
  const pill = find('#state');
  setText(pill, state ?? 'no state');
  pill.dataset.tone = state === 'running' ? 'good' : tone;

  const pairs = sample?.queues.length;
  const facts = info && [
    info.device,
    info.format,
    pairs && `${pairs} queue ${pairs === 1 ? 'pair' : 'pairs'}`,
    `MTU ${info.mtu}`,
    info.mac,
  ];
  setText(find('#device'), facts?.filter(Boolean).join(' · ') ?? '');

  const narration = find('#narration');
  narration.dataset.tone = tone;
  if (narration.textContent !== `${headline} ${text}`)
    narration.replaceChildren(html('span', {}, html('strong', {}, headline), ` ${text}`));
}

export function showProblem(problem: string | undefined): void {
  find('#problem').hidden = problem === undefined;
  setText(find('#problem'), problem ?? '');
}
