// The entry `gvnic/model` is a software gVNIC, with fault injection and checks on the driver. In
// src/model, start at model.ts, which runs the parts that core.ts assembles: device.ts (registers),
// run-state.ts (start and reset), admin/, queues/, and port.ts and receiver.ts (the MAC). worker/
// and server/ run the device on another thread or behind a vfio-user socket. wires/ has back ends.
export type { ModelStats } from '../model/core.js';
export type { ArmedFault, Fault, InstantFault } from '../model/faults.js';
export { machines, type Machine } from '../model/machines.js';
export { createModel, type Model, type ModelControls, type ModelOptions } from '../model/model.js';
export { quirks, type Quirk } from '../model/quirks.js';
export type {
  DeviceActivity,
  DeviceEvent,
  DeviceQueueSnapshot,
  DeviceSnapshot,
  DeviceState,
  FaultStatus,
} from '../model/activity.js';
export type {
  Finding,
  FindingPlace,
  Violation,
  ViolationName,
  Warning,
  WarningName,
} from '../model/violation.js';
export type {
  Wire,
  WireFactory,
  WireFrame,
  WireModule,
  WireName,
  WirePort,
  WireText,
} from '../model/wire.js';
export { createWorkerModel, type WorkerModelOptions } from '../model/worker/index.js';
export { serveModel, type ModelServer } from '../model/server/index.js';
export { fileWire, type FileWireOptions } from '../model/wires/file.js';
export { ifaceWire } from '../model/wires/iface.js';
export { openNicOn, type WiredNic, type WiredNicOptions } from '../wired/open.js';
export { streamWire } from '../model/wires/stream.js';
export { tapWire } from '../model/wires/tap.js';
export { openWire, type WireOptions } from '../model/wires/text.js';
export { parseScenario, type ScenarioFile } from '../model/scenario-file.js';
export type { PortDrops } from '../model/receiver.js';
export type { FaultTrigger } from '../model/triggers.js';
export type { ModelDeviceOptions } from '../model/options.js';
export type { Memory } from '../util/bytes.js';
export type { ClientEvent } from '../model/server/connection.js';
export type { DeviceFeature } from '../protocol/description.js';
