// The entry `gvnic/testing` tests the driver or an application against the model, on virtual time.
// In src/devtools/testing, start at scenario.ts and run.ts. watch/ records the traffic, checks.ts
// checks the driver, and app/ checks the application. sweep.ts and chaos/ run many scenarios.
export type {
  App,
  AppStage,
  Arrival,
  Expectations,
  FrameRule,
} from '../devtools/testing/app/contract.js';
export {
  chaos,
  type ChaosFailure,
  type ChaosOptions,
  type ChaosResult,
} from '../devtools/testing/chaos/index.js';
export { AppError, BrokenPromiseError } from '../devtools/testing/errors.js';
export { scenario } from '../devtools/testing/scenario.js';
export type {
  NicReport,
  NicSetup,
  ScenarioOptions,
  ScenarioReport,
  Script,
  Stage,
  StagedNic,
  StagedWorker,
} from '../devtools/testing/stage.js';
export { sweep, type Interruption, type SweepOptions } from '../devtools/testing/sweep.js';
export { VirtualClock } from '../devtools/testing/time/virtual-clock.js';
export type { FrameShape } from '../devtools/testing/frames.js';
export type {
  ChaosAction,
  ChaosSegments,
  ChaosTraffic,
  JunkKind,
} from '../devtools/testing/chaos/actions.js';
export type { StagedNicName } from '../devtools/testing/dut.js';
