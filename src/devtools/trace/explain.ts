import { isError } from '../../util/errors.js';
import { historyOf } from '../../nic/flight-recorder.js';
import { checkNic, type Nic } from '../../nic/nic.js';
import { describeEvent } from './words.js';

/**
 * The last 256 events of a NIC, one on each line, with the time in seconds from the first. For a
 * NIC that failed to open, pass the error. An error that no NIC failed with gives its message.
 *
 * @example
 * const nic = await openNic(device).catch((error) => console.error(explain(error)));
 */
export function explain(subject: Nic | Error): string {
  const events = historyOf(isError(subject) ? subject : checkNic('explain', subject));
  if (events.length === 0 && isError(subject)) return subject.message;
  return events.map((event) => describeEvent(event, events[0]!.at)).join('\n');
}
