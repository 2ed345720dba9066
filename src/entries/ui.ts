// The server behind `gvnic ui`; the page itself is in visualizations/page. Start at serve.ts, which
// has the routes. feed.ts is what it serves, and demo/ the forwarder that runs when no device is
// given.
export { serveUi, type UiOptions } from '../devtools/ui/serve.js';
export type { UiServer } from '../devtools/ui/server.js';
