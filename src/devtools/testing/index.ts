// Tests the driver, or an application, against the model on virtual time. Start at scenario.ts.
// ledger.ts records what went in and came out, and checks.ts holds that to the driver's guarantees.
// sweep.ts and chaos/ run many scenarios, with resets and faults.
export { chaos, type ChaosOptions, type ChaosResult } from './chaos/index.js';
export {
  BrokenPromiseError,
  scenario,
  type ScenarioOptions,
  type ScenarioReport,
  type Script,
  type Stage,
} from './scenario.js';
export { sweep, type SweepOptions } from './sweep.js';
export { VirtualClock } from './virtual-clock.js';
