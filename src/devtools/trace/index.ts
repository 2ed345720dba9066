export { explain } from './explain.js';
export { readTrace, type Trace } from './read.js';
export { recordTrace, type Recording, type RecordOptions } from './record.js';
export type { TraceRecord } from './records.js';
