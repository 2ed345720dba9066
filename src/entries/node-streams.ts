// `node` adapts our streams to Node's: an Observable as a Readable, and a NIC as a Writable.
export { toReadable } from '../streams/node/readable.js';
export { toWritable, type SendStream } from '../streams/node/writable.js';
