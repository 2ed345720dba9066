// Explains the NIC's state in a sentence or two, for a user who does not know NIC internals.
import { describeCause, describeDuration } from '../../../src/devtools/trace/event-text.js';
import { RETAINED } from '../../../src/streams/rx/queue.js';
import { formatRounded } from '../format.js';
import { slowConsumer } from './consumers.js';
import type { ResetProgress } from './reset-tracker.js';
import type { ViewState } from './view-state.js';
import type { PressureSymptoms } from './pressure.js';

export interface Narration {
  readonly tone: 'good' | 'busy' | 'pressed' | 'bad' | 'quiet';
  readonly headline: string;
  readonly text: string;
}

/** What the page knows besides the records. */
export interface Circumstances {
  /** Whether the records are all that came from a program that has stopped. */
  readonly hasStopped?: boolean;
  /** The label of the button that replaces a failed NIC, if the page has one. */
  readonly reopenLabel?: string | undefined;
}

const RECENT_RESET_MS = 6000;

export function narrate(
  view: ViewState,
  pressure: PressureSymptoms,
  { hasStopped, reopenLabel }: Circumstances,
): Narration {
  const { state, transition, reset, hasFailed } = view;
  if (hasStopped) {
    const last = state === undefined ? '' : ` Its NIC was last seen in the state “${state}”.`;
    return narration(
      'quiet',
      'The program has stopped, or no longer serves this page.',
      `Nothing here is current.${last} You can still scrub back, or save the trace.`,
    );
  }
  switch (state) {
    case undefined:
      return narration('quiet', 'Nothing yet.', 'No state has been recorded up to here.');
    case 'running':
      return narrateFault(view, pressure) ?? narratePressure(view, pressure) ?? narrateFlow(view);
    case 'resetting':
      return narration(
        'busy',
        `Resetting: ${describeCause(transition?.cause ?? 'the cause is not recorded')}.`,
        transition?.step === 'backingOff'
          ? 'The device has let go. The driver waits a moment before it sets the device up again.'
          : 'The queues are stopped. No memory is freed until the device confirms that it has let go.',
      );
    case 'failed': {
      const advice = reopenLabel
        ? `To carry on with a new NIC, press “${reopenLabel}”.`
        : 'To carry on, the program must close this NIC and open a new one.';
      return narration('bad', 'The NIC has failed.', `${transition?.error ?? ''} ${advice}`.trim());
    }
    case 'closing':
    case 'closed':
      return narration(
        'quiet',
        state === 'closed' ? 'Closed.' : 'Closing.',
        hasFailed
          ? 'It had failed, and its streams ended with that error.'
          : 'Its streams complete.',
      );
    default:
      return reset && !reset.ended && !reset.replaced
        ? narration(
            'busy',
            'Setting the device up again.',
            'Subscriptions live on, and frames that the device never had keep their place in line.',
          )
        : narration('busy', 'Setting the device up.', 'Each step is a few admin commands.');
  }
}

/** Explains a problem of the device or the link, which would otherwise pass for backpressure. */
function narrateFault(view: ViewState, { txStalled }: PressureSymptoms): Narration | undefined {
  if (view.linkUp === false)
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
  if (view.rate(({ rxDropped }) => rxDropped.noQueue) === 0) return undefined;
  return narration(
    'bad',
    'The device has no queue for what arrives, and drops it.',
    'If it was reset without warning, or is gone, the watchdog will find that out.',
  );
}

function narratePressure(view: ViewState, pressure: PressureSymptoms): Narration | undefined {
  if (pressure.isCatchingUp) return undefined;
  const holder = slowConsumer(view, pressure)?.name;
  const why =
    holder === RETAINED
      ? 'the application retains its bursts, so RX has no buffers to post'
      : `${holder ? `the consumer “${holder}”` : 'the application'} is behind, so RX stops reading its ring`;
  const { noCredit, txHeld, rxHeld, dropping } = pressure;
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

function narrateFlow({ at, reset, rate, hasRates, isRecovering }: ViewState): Narration {
  const latest = reset?.replaced ?? reset?.ended;
  const ended = latest && at - latest.at < RECENT_RESET_MS ? reset!.ended : undefined;
  if (ended?.state === 'running' && !reset!.replaced) {
    const progress = isRecovering
      ? 'The same subscriptions go on, and catch up with what waited.'
      : 'The same subscriptions go on.';
    return narration(
      'good',
      `Running again, after ${describeDuration(ended.at - reset!.began.at)}.`,
      `${progress} ${describeUnconfirmed(reset!)}`,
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
  const [headline, text] = !hasRates
    ? ['Running.', 'No rate has been measured yet.']
    : rate(({ received, sent }) => received + sent) > 0
      ? ['Packets are flowing.', 'Every stage keeps up, and nothing is held back.']
      : ['Running, and idle.', 'No packet is being received or sent.'];
  if (ended?.state !== 'failed') return narration('good', headline, text);
  const replaced = 'This is a new NIC: the one before it failed, and its subscriptions ended.';
  return narration('good', headline, `${replaced} ${describeUnconfirmed(reset!)}`);
}

function describeUnconfirmed({ unconfirmed }: ResetProgress): string {
  if (unconfirmed === undefined) return 'What became of the frames in flight is not recorded.';
  if (unconfirmed === 0) return 'No frame was left unconfirmed.';
  const count = unconfirmed === 1 ? '1 is' : `${formatRounded(unconfirmed)} are`;
  return `Of the frames in flight, ${count} unconfirmed: they may or may not have left, and none is sent twice.`;
}

function narration(tone: Narration['tone'], headline: string, text: string): Narration {
  return { tone, headline, text };
}
