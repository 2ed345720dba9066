export { toReadable } from './readable.js';
export { toWritable, type SendStream } from './writable.js';
