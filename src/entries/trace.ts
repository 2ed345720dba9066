// The entry `gvnic/trace` records a NIC's events and counters as JSON lines. In src/devtools/trace,
// records.ts has the format, observe.ts makes records, recorder.ts writes, and parser.ts reads.
export { explain } from '../devtools/trace/explain.js';
export { readTrace, type Trace } from '../devtools/trace/read.js';
export {
  recordTrace,
  type Recording,
  type RecordOptions,
  type Traceable,
} from '../devtools/trace/recorder.js';
export type {
  ChaosPlanNote,
  EndRecord,
  InfoRecord,
  NoteRecord,
  SampleRecord,
  TraceRecord,
} from '../devtools/trace/records.js';
export type { ObserveOptions } from '../devtools/trace/observe.js';
