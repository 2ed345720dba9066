// A software gVNIC: the device's side of the protocol, with fault injection and checks on the
// driver. Start at model.ts, which hosts what core.ts assembles. device.ts has the registers,
// run-state.ts start and reset, admin/ the admin queue, queues/ the datapath, and port.ts and
// receiver.ts the MAC. worker/ and server/ run the same device on another thread or behind a
// vfio-user socket. wires/ has what it can be plugged into.
export type { ModelStats } from './core.js';
export type { ArmedFault, Fault, InstantFault } from './faults.js';
export { machines, type Machine } from './machines.js';
export { createModel, type Model, type ModelControls, type ModelOptions } from './model.js';
export { quirks, type Quirk } from './quirks.js';
export type { Violation, ViolationName, Warning, WarningName } from './violation.js';
export type {
  Wire,
  WireFactory,
  WireFrame,
  WireModule,
  WireName,
  WirePort,
  WireText,
} from './wire.js';
export { createWorkerModel, type WorkerModelOptions } from './worker/index.js';
export { serveModel, type ModelServer } from './server/index.js';
export { fileWire, type FileWireOptions } from './wires/file.js';
export { ifaceWire } from './wires/iface.js';
export { openNicOn, type WiredNic, type WiredNicOptions } from './wires/open.js';
export { streamWire } from './wires/stream.js';
export { tapWire } from './wires/tap.js';
export { openWire, type WireOptions } from './wires/text.js';
export { parseScenario, type ScenarioFile } from './scenario-file.js';
export type { PortDrops } from './receiver.js';
export type { FaultTrigger } from './triggers.js';
export type { ModelDeviceOptions } from './options.js';
export type { Memory } from '../util/bytes.js';
export type { ClientEvent } from './server/connection.js';
export type { DeviceFeature } from '../protocol/description.js';
