// Traces: a NIC's events and sampled counters, as lines of JSON. Start at records.ts, the format.
// observe.ts makes the records, record.ts writes them, and parser.ts reads them back.
export { explain } from '../devtools/trace/explain.js';
export { readTrace, type Trace } from '../devtools/trace/read.js';
export {
  recordTrace,
  type Recording,
  type RecordOptions,
  type Traceable,
} from '../devtools/trace/recorder.js';
export type {
  EndRecord,
  InfoRecord,
  NoteRecord,
  SampleRecord,
  TraceRecord,
} from '../devtools/trace/records.js';
export type { ObserveOptions } from '../devtools/trace/observe.js';
