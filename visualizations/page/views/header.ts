import { find, html, setText } from '../dom.js';
import type { PageState } from '../state/page-state.js';

/** `origin` says where the records come from. */
export function showHeader(page: PageState, origin: string): void {
  const { state } = page.device ?? page.nic;
  const { tone, headline, text } = (page.device ?? page).narration;
  const pill = find('#state');
  const isLastSeen =
    page.hasStopped && state !== undefined && state !== 'closed' && state !== 'removed';
  setText(pill, isLastSeen ? `was ${state}` : (state ?? 'no state'));
  pill.dataset.tone = state === 'running' && !page.hasStopped ? 'good' : tone;
  setText(find('#origin'), origin);
  document.body.classList.toggle('stopped', page.hasStopped);

  setText(find('#device'), (page.device?.facts ?? factsOf(page.nic)).join(' · '));

  const narration = find('#narration');
  narration.dataset.tone = tone;
  if (narration.textContent !== `${headline} ${text}`)
    narration.replaceChildren(html('span', {}, html('strong', {}, headline), ` ${text}`));
}

function factsOf({ info, totals: sample }: PageState['nic']): string[] {
  const pairs = sample?.queues.length;
  const facts = info && [
    info.device,
    info.format,
    pairs && `${pairs} queue ${pairs === 1 ? 'pair' : 'pairs'}`,
    `MTU ${info.mtu}`,
    info.mac,
  ];
  return facts?.filter(Boolean).map(String) ?? [];
}

export function showProblem(problem: string | undefined): void {
  find('#problem').hidden = problem === undefined;
  setText(find('#problem span'), problem ?? '');
}
