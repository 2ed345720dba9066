// Explains the device's state in a sentence or two, and says what it needs from the driver.
import type { DeviceState } from '../../../src/model/activity.js';
import type { DeviceQueueCard } from './device-queues.js';
import type { Incident } from './incidents.js';
import type { Narration } from './narration.js';

interface DeviceFacts {
  readonly state: string | undefined;
  readonly cause: string | undefined;
  readonly linkUp: boolean | undefined;
  readonly queues: readonly DeviceQueueCard[];
  readonly incidents: readonly Incident[];
  readonly hasEnded: boolean;
}

const narrationOfState = new Map<string, readonly [Narration['tone'], string, string]>(
  Object.entries({
    reset: [
      'quiet',
      'The device is in reset',
      'It is waiting for a driver to give it an admin queue.',
    ],
    starting: ['busy', 'The device is starting', 'It does not serve its admin queue yet.'],
    ready: ['busy', 'The admin queue is ready', 'The device is waiting for configureResources.'],
    configured: ['busy', 'Resources are configured', 'The device has no TX or RX queue.'],
    resetRequested: [
      'pressed',
      'A reset is requested',
      'The device is waiting for the driver to reset it.',
    ],
    resetting: [
      'busy',
      'The device is resetting',
      'The driver must free no memory until the device confirms.',
    ],
    removed: [
      'bad',
      'The device is unplugged',
      'Every read gives all ones, and every write is lost.',
    ],
  } as const satisfies Record<Exclude<DeviceState, 'running'>, unknown>),
);

export function narrateDevice(facts: DeviceFacts): Narration {
  const { state, cause, incidents, hasEnded } = facts;
  if (hasEnded) return narrateEnd(incidents);
  if (state === 'running') return narrateRunning(facts);
  const known = narrationOfState.get(state ?? '');
  if (known === undefined)
    return {
      tone: 'quiet',
      headline: 'Nothing yet.',
      text: 'No known state is recorded up to here.',
    };
  const [tone, headline, text] = known;
  // The cause of any other state is only the step before it, which the chart shows.
  const why = cause !== undefined && state === 'reset' ? `: ${cause}` : '';
  return { tone, headline: `${headline}${why}.`, text };
}

function narrateEnd(incidents: readonly Incident[]): Narration {
  const [violations, warnings] = (['violation', 'warning'] as const).map((wanted) =>
    incidents.reduce((sum, { kind, count }) => sum + (kind === wanted ? count : 0), 0),
  );
  const counted = (count: number | undefined, noun: string): string =>
    `${count || 'no'} ${noun}${count === 1 ? '' : 's'}`;
  return {
    tone: violations ? 'bad' : 'quiet',
    headline: 'The recording has ended.',
    text: `It holds ${counted(violations, 'violation')} and ${counted(warnings, 'warning')}. Scrub back to see what the driver did.`,
  };
}

function narrateRunning({ linkUp, queues }: DeviceFacts): Narration {
  const stopped = queues.find(({ isStopped }) => isStopped);
  if (stopped) {
    const text = 'A violation or a fault stopped it. The device is waiting for a reset.';
    return { tone: 'bad', headline: `${stopped.name} has stopped.`, text };
  }
  if (linkUp === false)
    return { tone: 'pressed', headline: 'The link is down.', text: 'No frame arrives or leaves.' };
  const empty = queues.find(({ direction, posted }) => direction === 'rx' && posted === 0);
  if (empty) {
    const text = 'The device drops what arrives for it, until a doorbell posts more.';
    return { tone: 'pressed', headline: `${empty.name} has no buffers.`, text };
  }
  if (queues.every(({ rates }) => rates === undefined))
    return { tone: 'good', headline: 'Running.', text: 'No rate has been measured yet.' };
  return queues.some(({ rates }) => rates && rates.used > 0)
    ? {
        tone: 'good',
        headline: 'Frames are flowing.',
        text: 'The device uses what the driver posts.',
      }
    : { tone: 'good', headline: 'Running, and idle.', text: 'No frame is being received or sent.' };
}
