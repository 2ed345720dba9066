export type { ModelStats } from './core.js';
export type { Fault } from './faults.js';
export { createModel, type Model, type ModelOptions } from './model.js';
export type { Violation } from './violation.js';
export type { Wire, WireFactory, WireFrame, WirePort } from './wire.js';
export { createWorkerModel, type WorkerModelOptions } from './worker/index.js';
export { serveModel, type ModelServer } from './server/index.js';
export { tapWire } from './tap-wire.js';
export { parseScenario, type ScenarioFile } from './scenario-file.js';
