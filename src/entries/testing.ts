// Tests the driver, or an application, against the model on virtual time. Start at scenario.ts and
// run.ts. watch/ records what went in and came out, checks.ts holds that to the driver's promises,
// and app/ to what the user's code should do. sweep.ts and chaos/ run many scenarios.
export type { App, AppStage, Expectations, FrameRule } from '../devtools/testing/app/contract.js';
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
} from '../devtools/testing/stage.js';
export { sweep, type Interruption, type SweepOptions } from '../devtools/testing/sweep.js';
export { VirtualClock } from '../devtools/testing/time/virtual-clock.js';
export type { FrameShape } from '../devtools/testing/frames.js';
export type {
  ChaosAction,
  ChaosSegments,
  ChaosTraffic,
} from '../devtools/testing/chaos/actions.js';
export type { StagedNicName } from '../devtools/testing/dut.js';
