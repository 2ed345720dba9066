// The entry `gvnic` is the driver. Start at src/nic/open.ts. docs/architecture.md maps the folders.
export type { Clock } from '../util/clock.js';
export { GvnicError, type ErrorCode } from '../util/errors.js';
export { AdminError } from '../hw/control/admin/queue.js';
export type {
  AccessWidth,
  BusShare,
  DmaBlock,
  PciFunction,
  Pluggable,
  ThreadLink,
} from '../hw/bus.js';
export type { Capabilities, SizeRange } from '../hw/control/admin/description.js';
export type { FlowRule, PlacedFlowRule } from '../hw/control/admin/flow-rules.js';
export type { ResolvedSettings, Settings } from '../hw/control/settings.js';
export type {
  CancelReason,
  RxCounters,
  RxDrops,
  SendStatus,
  TxCounters,
} from '../hw/datapath/rings.js';
export type {
  DegradedEvent,
  HoldEvent,
  LinkEvent,
  ResetCause,
  ResetEvent,
} from '../machines/events.js';
export { burstsOf } from '../nic/bursts.js';
export type {
  AdminEvent,
  NicEvent,
  NicState,
  TransitionEvent,
  UntimedEvent,
} from '../nic/events.js';
export type { NicInfo } from '../nic/info.js';
export type { Nic } from '../nic/nic.js';
export { openNic } from '../nic/open.js';
export type { InspectFunction, Inspection, Inspector, NicOptions } from '../nic/options.js';
export type { Receiver, RxQueue, Sender, TxQueue } from '../nic/queues.js';
export type { NicSnapshot } from '../nic/snapshot.js';
export type { NicStats, RxStats, TxStats } from '../nic/stats.js';
export type { RssFields } from '../packet/rss.js';
export { formats, type Format } from '../protocol/formats.js';
export {
  frameProblem,
  type Frame,
  type FrameBytes,
  type FrameWithOffloads,
} from '../hw/datapath/frames.js';
export { fromIterable } from '../streams/from-iterable.js';
export type { OverflowOptions, PausableSource } from '../streams/backpressure/policy.js';
export { iterate } from '../streams/iterate.js';
export { mapAsync, type MapAsyncOptions } from '../streams/map-async.js';
export type { Packet, RxBurst } from '../streams/rx/burst.js';
export type { SendResult, TxDrops } from '../streams/tx/send.js';
export type { FrameSource, SendAllOptions, SendSummary } from '../streams/tx/send-all.js';
export type {
  PairSnapshot,
  QueueSnapshot,
  QueueState,
  ResetCounts,
  WorkerSnapshot,
} from '../streams/queue.js';
export type { BurstOffloads, TxBurst } from '../streams/tx/burst.js';
export type { CommandName, StatusName } from '../protocol/admin.js';
export type { DeviceStats } from '../hw/control/admin/statistics.js';
export type { ChecksumStatus, L3, L4 } from '../hw/datapath/rx-batch.js';
export type { CreditView, RingView, RingsView } from '../hw/datapath/ring-view.js';
export type { ConsumerSnapshot } from '../streams/backpressure/consumers.js';
