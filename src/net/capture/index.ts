export type { CaptureFormat } from './formats/record.js';
export {
  openCapture,
  type CapturedFrame,
  type CaptureReader,
  type CaptureSkips,
  type OpenCaptureOptions,
} from './reader.js';
export { createCapture, type CaptureWriter, type CreateCaptureOptions } from './writer.js';
export { writeCapture, type WriteCaptureOptions } from './write-capture.js';
