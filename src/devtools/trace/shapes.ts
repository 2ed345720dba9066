// What each kind of record must look like. A trace may come from anywhere, so none is trusted.
import type { TraceRecord } from './records.js';

type Check = (value: unknown) => boolean;

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

const text: Check = (value) => typeof value === 'string';
const flag: Check = (value) => typeof value === 'boolean';
const number: Check = (value) => Number.isFinite(value);
const count: Check = (value) => number(value) && (value as number) >= 0;
const size: Check = (value) => number(value) && (value as number) >= 1;

const optional = (check: Check): Check => {
  return (value) => value === undefined || check(value);
};
const list = (check: Check): Check => {
  return (value) => Array.isArray(value) && value.every(check);
};
const table = (check: Check): Check => {
  return (value) => isObject(value) && Object.values(value).every(check);
};
const object = (fields: Record<string, Check>): Check => {
  return (value) => isObject(value) && wrongField(fields, value) === undefined;
};

const ring = object({
  kind: text,
  size,
  head: count,
  tail: count,
  ready: count,
  posted: count,
  headroom: optional(count),
  generation: optional(count),
  sequence: optional(count),
});

const queue = object({
  state: text,
  backlog: count,
  interrupts: count,
  heldMs: count,
  rings: list(ring),
  credit: optional(object({ unit: text, size, free: count })),
});

const shapes: Record<TraceRecord['type'], Record<string, Check>> = {
  transition: { state: text, step: optional(text), cause: optional(text), error: optional(text) },
  admin: { command: text, fields: table(number), status: text, durationMs: count },
  reset: { cause: text, sent: count, unconfirmed: count, waiting: count, kept: count },
  link: { up: flag },
  hold: { queue: count, consumer: text, message: text },
  info: { device: text, mac: text, format: text, mtu: count, polled: flag },
  sample: {
    states: list(text),
    queues: list(object({ rx: queue, tx: queue })),
    received: count,
    sent: count,
    rxDropped: table(count),
    txDropped: table(count),
  },
  note: { text },
  end: {},
};

export function isKnownType(type: string): type is TraceRecord['type'] {
  return Object.hasOwn(shapes, type);
}

/** The first field that is missing from a record, or holds the wrong thing. */
export function wrongFieldOf(
  type: TraceRecord['type'],
  record: Record<string, unknown>,
): string | undefined {
  return wrongField({ at: number, ...shapes[type] }, record);
}

function wrongField(
  fields: Record<string, Check>,
  value: Record<string, unknown>,
): string | undefined {
  return Object.keys(fields).find((name) => !fields[name]!(value[name]));
}
