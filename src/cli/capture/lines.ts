import { map, type OperatorFunction } from 'rxjs';
import { timeNow } from '../../net/capture/time.js';
import { mapAsync, type Packet } from '../../index.js';
import { summarize } from '../../net/packet/index.js';
import { print } from '../output.js';

/** Writes keep their order, so several may be on their way. */
const LINES_IN_FLIGHT = 64;

/** Prints a line for each packet. A slow reader holds RX back. */
export function printLines(): OperatorFunction<Packet, void> {
  return (packets$) =>
    packets$.pipe(
      map((packet) => `${timeOfDay()} ${summarize(packet)}`),
      mapAsync(print, { concurrency: LINES_IN_FLIGHT }),
    );
}

/** Local time, to the microsecond. */
function timeOfDay(): string {
  const { seconds, nanoseconds } = timeNow();
  const microseconds = String(Math.floor(nanoseconds / 1000)).padStart(6, '0');
  return `${new Date(seconds * 1000).toTimeString().slice(0, 8)}.${microseconds}`;
}
