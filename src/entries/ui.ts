// The entry `gvnic/ui` is the server behind `gvnic ui`, whose page is in visualizations/page. Start
// at src/devtools/ui/serve.ts. Beside it are the page's controls.ts, and the demo in demo/.
export { serveUi, type UiOptions } from '../devtools/ui/serve.js';
export type { UiServer } from '../devtools/ui/server.js';
