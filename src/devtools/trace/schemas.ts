// What each kind of record must look like. A trace may come from anywhere, so none is trusted.
import * as v from 'valibot';
import type { TraceRecord } from './records.js';

const text = v.string();
const number = v.pipe(v.number(), v.finite());
const count = v.pipe(number, v.minValue(0));
const size = v.pipe(number, v.minValue(1));

/** Not `v.record`, which takes arrays too, and leaves keys such as `constructor` unchecked. */
function table(item: v.GenericSchema): v.GenericSchema {
  const plain = v.custom<Record<string, unknown>>(
    (value) => typeof value === 'object' && value !== null && !Array.isArray(value),
  );
  return v.pipe(
    plain,
    v.transform((value) => Object.values(value)),
    v.array(item),
  );
}

const ring = v.object({
  kind: text,
  size,
  head: count,
  tail: count,
  ready: count,
  posted: count,
  headroom: v.optional(count),
  generation: v.optional(count),
  sequence: v.optional(count),
});

const consumer = v.object({
  name: text,
  waiting: count,
  holds: v.boolean(),
  sends: v.optional(v.boolean()),
  after: v.optional(count),
});

const queue = v.object({
  state: text,
  backlog: count,
  interrupts: count,
  heldMs: count,
  rings: v.array(ring),
  credit: v.optional(v.object({ unit: text, size, free: count })),
  packets: v.optional(count),
  consumers: v.optional(v.array(consumer)),
});

const timed = (fields: v.ObjectEntries): v.GenericSchema => v.object({ at: number, ...fields });

const shapes: Record<TraceRecord['type'], v.GenericSchema> = {
  transition: timed({
    state: text,
    step: v.optional(text),
    cause: v.optional(text),
    error: v.optional(text),
  }),
  admin: timed({ command: text, fields: table(number), status: text, durationMs: count }),
  reset: timed({ cause: text, sent: count, unconfirmed: count, waiting: count, kept: count }),
  link: timed({ up: v.boolean() }),
  hold: timed({ queue: count, consumer: text, message: text }),
  degraded: timed({ feature: text, message: text }),
  worker: timed({ name: text, what: text, queues: v.array(count), message: text }),
  info: timed({ device: text, mac: text, format: text, mtu: count, polled: v.boolean() }),
  sample: timed({
    states: v.array(text),
    queues: v.array(v.object({ rx: queue, tx: queue, thread: v.optional(text) })),
    received: count,
    sent: count,
    rxDropped: table(count),
    txDropped: table(count),
  }),
  note: timed({ text }),
  end: timed({}),
};

export const anyHeader = v.object({ format: text, version: v.number() });
export const anyRecord = v.object({ type: text });

export function isKnownType(type: string): type is TraceRecord['type'] {
  return Object.hasOwn(shapes, type);
}

/** The first field that is missing from a record, or holds the wrong thing. */
export function wrongFieldOf(type: TraceRecord['type'], record: unknown): string | undefined {
  const { issues } = v.safeParse(shapes[type], record, { abortEarly: true });
  return issues && String(issues[0].path?.[0].key);
}
