// The schema of each record type. A trace may come from anywhere, so every record is validated.
import * as v from 'valibot';
import type { TraceRecord } from './records.js';

const text = v.string();
const number = v.pipe(v.number(), v.finite());
const count = v.pipe(number, v.minValue(0));
const size = v.pipe(number, v.minValue(1));

/** Replaces `v.record`, which accepts arrays and leaves keys such as `constructor` unchecked. */
function mapOf(item: v.GenericSchema): v.GenericSchema {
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

const chaosPlan = v.object({
  seed: count,
  devices: v.array(v.object({ name: text, text, quirks: v.array(text) })),
  actions: v.array(v.object({ number: count, text, isFault: v.boolean() })),
});

const deviceQueue = v.object({
  direction: text,
  id: count,
  ringSize: size,
  head: count,
  tail: count,
  posted: number,
  used: number,
  heldBack: count,
  doorbells: count,
  noBufferDrops: count,
  block: count,
  interrupt: text,
  interrupts: count,
  isStopped: v.boolean(),
  waitingFor: text,
});

const recordOf = (fields: v.ObjectEntries): v.GenericSchema => v.object({ at: number, ...fields });

const recordSchemas: Record<TraceRecord['type'], v.GenericSchema> = {
  transition: recordOf({
    state: text,
    step: v.optional(text),
    cause: v.optional(text),
    error: v.optional(text),
  }),
  admin: recordOf({ command: text, fields: mapOf(number), status: text, durationMs: count }),
  reset: recordOf({ cause: text, sent: count, unconfirmed: count, waiting: count, kept: count }),
  link: recordOf({ up: v.boolean() }),
  hold: recordOf({ queue: count, consumer: text, message: text }),
  degraded: recordOf({ feature: text, message: text }),
  worker: recordOf({ name: text, what: text, queues: v.array(count), message: text }),
  info: recordOf({ device: text, mac: text, format: text, mtu: count, polled: v.boolean() }),
  sample: recordOf({
    states: v.array(text),
    queues: v.array(v.object({ rx: queue, tx: queue, thread: v.optional(text) })),
    workers: v.optional(v.array(v.object({ name: text, states: v.array(text) }))),
    received: count,
    sent: count,
    rxDropped: mapOf(count),
    txDropped: mapOf(count),
    deviceDropped: v.optional(count),
  }),
  note: recordOf({
    text,
    missing: v.optional(count),
    plan: v.optional(chaosPlan),
    began: v.optional(count),
    struck: v.optional(count),
    passed: v.optional(v.boolean()),
  }),
  end: recordOf({}),
  access: recordOf({
    access: text,
    register: text,
    value: number,
    times: v.optional(count),
    text: v.optional(text),
  }),
  command: recordOf({ command: text, slot: count, fields: mapOf(number), status: text }),
  queue: recordOf({ queue: text, change: text }),
  state: recordOf({ state: text, cause: text }),
  violation: recordOf({ name: text, detail: text }),
  warning: recordOf({ name: text, detail: text }),
  fault: recordOf({ fault: text, stage: text, detail: text }),
  reaction: recordOf({
    fault: text,
    text,
    resetAfterMs: v.optional(number),
    runningAfterMs: v.optional(number),
  }),
  client: recordOf({ change: text, detail: v.optional(text) }),
  device: recordOf({
    state: text,
    linkUp: v.boolean(),
    format: v.optional(text),
    waitingFor: v.optional(text),
    queues: v.array(deviceQueue),
    faults: v.optional(v.array(v.object({ fault: text, stage: text, detail: text }))),
    transmitted: count,
    discarded: count,
    received: count,
    dropped: mapOf(count),
    struck: v.optional(mapOf(count)),
  }),
};

export const headerSchema = v.object({ format: text, version: v.number() });
export const typedRecordSchema = v.object({ type: text });

export function isKnownType(type: string): type is TraceRecord['type'] {
  return Object.hasOwn(recordSchemas, type);
}

/** Returns the name of the record's first missing or invalid field, if it has one. */
export function firstInvalidField(type: TraceRecord['type'], record: unknown): string | undefined {
  const { issues } = v.safeParse(recordSchemas[type], record, { abortEarly: true });
  return issues && String(issues[0].path?.[0].key);
}
