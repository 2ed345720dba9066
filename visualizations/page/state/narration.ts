// Explains the NIC's state in a sentence or two, for a user who does not know NIC internals.
import { describeCause, describeDuration } from '../../src/devtools/trace/event-text.js';
import { RETAINED } from '../../src/streams/rx/queue.js';
import { slowConsumer } from './consumers.js';
import type { ViewState } from './view-state.js';
import type { PressureSymptoms } from './pressure.js';

export interface Narration {
  readonly tone: 'good' | 'busy' | 'pressed' | 'bad' | 'quiet';
  readonly headline: string;
  readonly text: string;
}

const RECENT_RESET_MS = 6000;

export function narrate(view: ViewState, pressure: PressureSymptoms): Narration {
  const { state, transition, reset } = view;
  switch (state) {
    case undefined:
      return narration('quiet', 'Nothing yet.', 'No state has been recorded up to here.');
    case 'running':
      return narratePressure(view, pressure) ?? narrateFlow(view);
    case 'resetting':
      return narration(
        'busy',
        `Resetting: ${describeCause(transition?.cause ?? 'the cause is not recorded')}.`,
        'The queues are stopped. No memory is freed until the device confirms that it has let go.',
      );
    case 'failed':
      return narration('bad', 'The NIC has failed.', transition?.error ?? '');
    case 'closing':
    case 'closed':
      return narration(
        'quiet',
        state === 'closed' ? 'Closed.' : 'Closing.',
        'Its streams complete.',
      );
    default:
      return reset && !reset.ended
        ? narration(
            'busy',
            'Setting the device up again.',
            'Subscriptions live on, and frames that the device never had keep their place in line.',
          )
        : narration('busy', 'Setting the device up.', 'Each step is a few admin commands.');
  }
}

function narratePressure(view: ViewState, pressure: PressureSymptoms): Narration | undefined {
  const { linkUp } = view;
  const holder = slowConsumer(view, pressure)?.name;
  const why =
    holder === RETAINED
      ? 'the application retains its bursts, so RX has no buffers to post'
      : `${holder ? `the consumer “${holder}”` : 'the application'} is behind, so RX stops reading its ring`;
  const { noCredit, txHeld, rxHeld, dropping, txStalled } = pressure;
  if (!linkUp)
    return narration(
      'pressed',
      'The link is down.',
      'Nothing arrives, and frames to send wait for it.',
    );
  if (txStalled) {
    return narration(
      'bad',
      'A TX queue has stalled.',
      'The device completes nothing. If that goes on, the watchdog resets it.',
    );
  }
  const isOneChain = txHeld && holder === undefined;
  const outbound = [
    noCredit && 'frames leave too slowly, so TX is out of credit',
    txHeld && (holder ? 'senders wait' : 'TX holds the application back'),
  ];
  const inbound = [
    rxHeld && (isOneChain ? 'RX stops reading its ring' : why),
    dropping && 'the device has no buffers, and drops and counts what arrives',
  ];
  const chains = isOneChain ? [[...outbound, ...inbound]] : [inbound, outbound];
  const text = chains.flatMap(sentenceOf).join(' ');
  return text === '' ? undefined : narration('pressed', 'Backpressure.', text);
}

/** Joins a chain of causes and effects into one sentence, with arrows between them. */
function sentenceOf(chain: readonly (string | false)[]): string | [] {
  const text = chain.filter((link) => link !== false).join(' → ');
  return text === '' ? [] : `${text[0]!.toUpperCase()}${text.slice(1)}.`;
}

function narrateFlow({ at, reset, rate }: ViewState): Narration {
  if (reset?.ended && at - reset.ended.at < RECENT_RESET_MS) {
    return narration(
      'good',
      `Running again, after ${describeDuration(reset.ended.at - reset.began.at)}.`,
      `The same subscriptions go on. Of the frames in flight, ${reset.counts?.unconfirmed ?? 0} are unconfirmed: they may or may not have left, and none is sent twice.`,
    );
  }
  if (rate(({ rxDropped }) => rxDropped.unsubscribed) > 0)
    return narration(
      'pressed',
      'Nothing is subscribed.',
      'Packets arrive, and are counted and dropped.',
    );
  if (rate(({ rxDropped }) => rxDropped.overflow) > 0)
    return narration(
      'pressed',
      'A consumer sheds load.',
      'Its overflow policy drops and counts packets.',
    );
  return rate(({ received, sent }) => received + sent) > 0
    ? narration('good', 'Packets are flowing.', 'Every stage keeps up, and nothing is held back.')
    : narration('good', 'Running, and idle.', 'No packet is being received or sent.');
}

function narration(tone: Narration['tone'], headline: string, text: string): Narration {
  return { tone, headline, text };
}
