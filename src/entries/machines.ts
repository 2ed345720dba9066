// The entry `gvnic/machines`, the only one with XState's types. Start at src/machines/lifecycle.ts.
import type { AnyStateMachine } from 'xstate';
import { dhcpMachine as dhcp } from '../host/dhcp/machine.js';
import { deviceMachine as device } from '../machines/device.js';
import { lifecycleMachine as lifecycle } from '../machines/lifecycle.js';
import { queueMachine as queue } from '../machines/queue.js';
import { releaseMachine as release } from '../machines/release.js';
import { workerMachine as worker } from '../machines/worker.js';

export { nicActor, type NicActorEvent, type NicActorInput } from '../wired/actor.js';

/** The machine that runs every NIC. To draw it or traverse it with xstate/graph, give no input. */
export const lifecycleMachine: AnyStateMachine = lifecycle;
/** The machine of each RX and TX queue. */
export const queueMachine: AnyStateMachine = queue;
/** The machine that requests a reset and waits for the device to confirm it. */
export const releaseMachine: AnyStateMachine = release;
/** The machine that runs each thread of `gvnic/workers`. */
export const workerMachine: AnyStateMachine = worker;
/** The DHCP client of `gvnic/host`. */
export const dhcpMachine: AnyStateMachine = dhcp;
/** The states of the device itself, as the model reports them under any driver. */
export const deviceMachine: AnyStateMachine = device;
