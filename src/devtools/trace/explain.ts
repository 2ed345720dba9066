import { isError } from '../../util/errors.js';
import { historyOf } from '../../nic/flight-recorder.js';
import { checkNic, type Nic } from '../../nic/nic.js';
import { describeEvent, escapeControls } from './event-text.js';

/**
 * Returns a NIC's last 256 events as text, one to a line, with times in seconds from the first
 * event. If the NIC failed to open, pass the error instead. For an error that did not come from a
 * NIC, the result is the error's message. Control characters are written as escapes.
 *
 * @example
 * const nic = await openNic(device).catch((error) => console.error(explain(error)));
 */
export function explain(subject: Nic | Error): string {
  const events = historyOf(isError(subject) ? subject : checkNic('explain', subject));
  if (events.length === 0 && isError(subject))
    return subject.message.split('\n').map(escapeControls).join('\n');
  return events.map((event) => describeEvent(event, events[0]!.at)).join('\n');
}
