// The entry `gvnic/ui` is the server behind `gvnic ui`, whose page is in visualizations/page. Start
// at src/devtools/ui/serve.ts. Beside it, feed.ts has the data, and demo/ the default forwarder.
export { serveUi, type UiOptions } from '../devtools/ui/serve.js';
export type { UiServer } from '../devtools/ui/server.js';
