// Tests the driver, or an application, against the model on virtual time. Start at scenario.ts and
// run.ts. watch/ records what went in and came out, checks.ts holds that to the driver's promises,
// and app/ to what the user's code should do. sweep.ts and chaos/ run many scenarios.
export type { App, AppStage, Expectations, FrameRule } from './app/contract.js';
export { chaos, type ChaosFailure, type ChaosOptions, type ChaosResult } from './chaos/index.js';
export { AppError, BrokenPromiseError } from './errors.js';
export { scenario } from './scenario.js';
export type {
  NicReport,
  NicSetup,
  ScenarioOptions,
  ScenarioReport,
  Script,
  Stage,
  StagedNic,
} from './stage.js';
export { sweep, type Interruption, type SweepOptions } from './sweep.js';
export { VirtualClock } from './time/virtual-clock.js';
export type { FrameShape } from './frames.js';
export type { ChaosAction, ChaosSegments, ChaosTraffic } from './chaos/actions.js';
export type { StagedNicName } from './dut.js';
