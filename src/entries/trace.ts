// The entry `gvnic/trace` records a NIC's events and counters as JSON lines. In src/devtools/trace,
// records.ts has the format, observe.ts makes records, recorder.ts writes, and parser.ts reads.
// observe-device.ts makes the records of a served model, which device-records.ts describes.
export { explain } from '../devtools/trace/explain.js';
export { observeDevice } from '../devtools/trace/observe-device.js';
export type {
  AccessRecord,
  ClientRecord,
  DeviceRecord,
  DeviceSampleRecord,
  ReactionRecord,
} from '../devtools/trace/device-records.js';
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
