// The entry `gvnic/node-streams` adapts packets to Node streams. Start in src/streams/node.
export { toReadable } from '../streams/node/readable.js';
export { toWritable, type SendStream } from '../streams/node/writable.js';
