// Describes a NIC's events as text, for the terminal and for the page.
import type { ResetCause } from '../../machines/events.js';
import type { AdminEvent, NicEvent, ResetEvent, TransitionEvent } from '../../nic/events.js';

const causeDescriptions = new Map<string, string>(
  Object.entries({
    requested: 'the application asked for it',
    reconfigure: 'new settings need new queues',
    'device-requested': 'the device asked for it',
    'silent-reset': 'the device was reset without warning',
    'left-live': 'an earlier driver left the device running',
    'start-failed': 'a step of the set-up failed',
    'admin-timeout': 'the device did not answer an admin command',
    'tx-timeout': 'a TX queue made no progress',
    'worker-failed': 'a worker thread failed',
    'device-fault': 'the device broke the protocol, or is gone',
  } satisfies Record<ResetCause, string>),
);

export function describeCause(cause: string): string {
  return causeDescriptions.get(cause) ?? cause;
}

export function nameOfState({ state, step }: TransitionEvent): string {
  return step === undefined ? state : `${state}.${step}`;
}

/** The causes that are no error. An error beside one of them is left from an earlier reset. */
const DELIBERATE_CAUSES = new Set(['requested', 'reconfigure', 'left-live']);

/** Says once why a reset began: in its error's words, which are more exact, or else its cause's. */
export function describeWhy({ cause, error }: TransitionEvent): string {
  if (cause === undefined) return error ?? '';
  return error === undefined || DELIBERATE_CAUSES.has(cause) ? `${describeCause(cause)}.` : error;
}

/** Describes a transition's cause and error. An ordinary bring-up step has neither. */
export function describeReason(transition: TransitionEvent): string {
  return [transition.cause, describeWhy(transition)].filter(Boolean).join(': ');
}

export function describeResetCounts({ sent, unconfirmed, waiting, kept }: ResetEvent): string {
  return `TX: ${sent} sent, ${unconfirmed} unconfirmed, ${waiting} still waiting. RX: ${kept} kept.`;
}

export function describeFields({ fields }: Pick<AdminEvent, 'fields'>): string {
  return Object.entries(fields)
    .map(([name, value]) => `${name}=${/address/i.test(name) ? `0x${value.toString(16)}` : value}`)
    .join(' ');
}

export function describeDuration(ms: number): string {
  if (ms >= 1000) return `${(ms / 1000).toFixed(ms < 100_000 ? 1 : 0)} s`;
  return `${ms.toFixed(ms < 10 ? 1 : 0)} ms`;
}

/** Formats an event as one line, with its time in seconds since `origin`. */
export function describeEvent(event: NicEvent, origin: number): string {
  const seconds = ((event.at - origin) / 1000).toFixed(3).padStart(9);
  return `${seconds}  ${escapeControls(eventText(event).trimEnd())}`.trimEnd();
}

/** Writes control characters as escapes, so that a name or a message cannot drive a terminal. */
export function escapeControls(text: string): string {
  return text.replace(/[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

function eventText(event: NicEvent): string {
  switch (event.type) {
    case 'transition':
      return `${nameOfState(event)}  ${describeReason(event)}`;
    case 'admin':
      return `  ${event.command}: ${event.status} after ${describeDuration(event.durationMs)}`;
    case 'reset':
      return `  reset confirmed. ${describeResetCounts(event)}`;
    case 'link':
      return `  link ${event.up ? 'up' : 'down'}`;
    case 'hold':
    case 'degraded':
    case 'worker':
      return `  ${event.message}`;
  }
}
