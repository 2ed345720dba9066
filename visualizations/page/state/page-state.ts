// The one function from trace records to what the panels show. Nothing in this folder uses the DOM.
import type { TraceRecord } from '../../../src/devtools/trace/records.js';
import { ChaosTracker, type ChaosSummary } from './chaos-summary.js';
import { chartOf, type ChartState } from './chart.js';
import { consumersAt, type ConsumerSummary } from './consumers.js';
import { DeviceTracker, type DeviceView } from './device.js';
import { narrate, type Circumstances, type Narration } from './narration.js';
import { pressureOf } from './pressure.js';
import { queueTilesOf, type QueueTile } from './queue-tiles.js';
import { resetCardOf, type ResetCard } from './reset-card.js';
import { stagesOf, unknownStages, type StageCard, type StageName } from './stages.js';
import { NicTracker, type ViewState } from './view-state.js';

export interface PageState {
  readonly nic: ViewState;
  /** Whether the program has stopped, so that the panels show only what was last seen of it. */
  readonly hasStopped: boolean;
  readonly narration: Narration;
  readonly chart: ChartState;
  readonly stages: Record<StageName, StageCard>;
  readonly consumers: readonly ConsumerSummary[];
  readonly queues: readonly QueueTile[];
  readonly resetCard: ResetCard;
  readonly chaos: ChaosSummary | undefined;
  /** Set if the records are from the device's side. The page then shows this, and not the rest. */
  readonly device: DeviceView | undefined;
}

/** `records` are the records so far: those up to the scrubber, and none after it. */
export function pageStateOf(
  records: readonly TraceRecord[],
  circumstances: Circumstances = {},
): PageState {
  const [tracker, chaos, device] = [new NicTracker(), new ChaosTracker(), new DeviceTracker()];
  records.forEach((record, index) => {
    tracker.push(record);
    device.push(record, index);
    if (record.type === 'note') chaos.push(record, index);
  });
  const nic = tracker.view;
  const pressure = pressureOf(nic);
  const { hasStopped = false } = circumstances;
  return {
    nic,
    hasStopped,
    narration: narrate(nic, pressure, circumstances),
    chart: chartOf(nic),
    stages: hasStopped ? unknownStages('no data') : stagesOf(nic, pressure),
    consumers: hasStopped ? [] : consumersAt(nic),
    queues: queueTilesOf(nic, pressure),
    resetCard: resetCardOf(nic),
    chaos: chaos.summary(nic.origin),
    device: device.view(hasStopped),
  };
}
