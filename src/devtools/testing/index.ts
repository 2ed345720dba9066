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
