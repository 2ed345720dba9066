// The entry `gvnic/capture` reads and writes pcap and pcapng files. In src/capture, start at
// reader.ts and create.ts. write-capture.ts is the RxJS operator, and formats/ has the codecs.
export type { CaptureFormat } from '../capture/formats/record.js';
export {
  openCapture,
  type CapturedFrame,
  type CaptureReader,
  type CaptureSkips,
  type OpenCaptureOptions,
} from '../capture/reader.js';
export { createCapture, type CreateCaptureOptions, type RotateOptions } from '../capture/create.js';
export type { CaptureWriter, WritableFrame } from '../capture/writer.js';
export { writeCapture, type WriteCaptureOptions } from '../capture/write-capture.js';
