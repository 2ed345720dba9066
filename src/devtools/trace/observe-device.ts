// Turns a served model into a stream of trace records. No packet or doorbell makes a record.
import { interval, Observable } from 'rxjs';
import type { DeviceEvent } from '../../model/activity.js';
import type { ClientEvent } from '../../model/server/connection.js';
import type { ModelServer } from '../../model/server/server.js';
import { AccessFolder } from './access-folder.js';
import type { DeviceSampleRecord } from './device-records.js';
import { RateLimit } from './rate-limit.js';
import { ReactionWatcher } from './reactions.js';
import type { TraceRecord } from './records.js';

const SAMPLE_MS = 100;
/** An idle device is still sampled this often, to show that it is alive. */
const IDLE_SAMPLE_MS = 1000;

/**
 * Returns an Observable of trace records for `recordTrace`. They describe what a served model sees
 * and does, under any driver, from the subscription until the server closes. The last record is
 * `end`.
 *
 * Repeated register accesses, as when a driver polls, are merged into one record. The number of
 * records in each second is limited.
 *
 * @example
 * const recording = recordTrace(observeDevice(server), 'device.trace');
 * await server.close();
 * await recording.close();
 */
export function observeDevice(server: ModelServer): Observable<TraceRecord> {
  return new Observable<TraceRecord>((subscriber) => {
    let latestAt = 0;
    // Events arrive a microtask late, so one can be older than a record that was made meanwhile.
    const emit = (record: TraceRecord): void => {
      latestAt = Math.max(latestAt, record.at);
      // `type` goes first on the line, where the thinner finds it without parsing.
      subscriber.next(Object.assign({ type: record.type }, record, { at: latestAt }));
    };
    const limit = new RateLimit(emit);
    const accesses = new AccessFolder((record) => limit.push(record));
    const reactions = new ReactionWatcher(() => sampleOf(server), emit);
    let lastSample = { content: '', at: -Infinity };

    const onTick = (): void => {
      const sample = sampleOf(server);
      for (const part of [accesses, limit]) part.tick(sample.at);
      reactions.tick(sample);
      const content = JSON.stringify({ ...sample, at: 0 });
      if (content === lastSample.content && sample.at - lastSample.at < IDLE_SAMPLE_MS) return;
      lastSample = { content, at: sample.at };
      emit(sample);
    };
    const onActivity = (event: DeviceEvent): void => {
      if (event.type === 'access') {
        accesses.push(event);
      } else {
        accesses.flush(event.at);
        limit.push(event);
      }
      reactions.push(event);
    };
    const onClient = ({ type: change, ...detail }: ClientEvent): void => {
      const { at } = server.snapshot();
      accesses.flush(at);
      limit.push({ type: 'client', at, change, ...detail });
      if (change === 'disconnected') reactions.abandon(at, 'The client left');
    };
    const onClose = (): void => {
      const sample = sampleOf(server);
      for (const part of [accesses, limit]) part.flush(sample.at);
      reactions.abandon(sample.at, 'The server closed');
      emit(sample);
      emit({ type: 'end', at: sample.at });
      subscriber.complete();
    };

    onTick();
    subscriber.add(interval(SAMPLE_MS).subscribe(onTick));
    subscriber.add(server.client$.subscribe(onClient));
    subscriber.add(server.activity$.subscribe({ next: onActivity, complete: onClose }));
  });
}

function sampleOf(server: ModelServer): DeviceSampleRecord {
  const { transmitted, discarded, received, dropped, struck } = server.stats();
  const totals = { transmitted, discarded, received, dropped, ...(struck && { struck }) };
  return { type: 'device', ...server.snapshot(), ...totals };
}
