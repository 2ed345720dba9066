// Traces: a NIC's events and sampled counters, as lines of JSON. Start at records.ts, the format.
// observe.ts makes the records, record.ts writes them, and parser.ts reads them back.
export { explain } from './explain.js';
export { readTrace, type Trace } from './read.js';
export { recordTrace, type Recording, type RecordOptions, type Traceable } from './record.js';
export type { EndRecord, InfoRecord, NoteRecord, SampleRecord, TraceRecord } from './records.js';
export type { ObserveOptions } from './observe.js';
