// Reads and writes pcap and pcapng captures, gzipped or not. Start at reader.ts and create.ts;
// write-capture.ts is the RxJS operator. formats/ has the codecs, which do no I/O.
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
