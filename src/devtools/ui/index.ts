export { serveUi, type UiOptions } from './serve.js';
export type { UiServer } from './server.js';
