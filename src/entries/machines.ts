// The entry `gvnic/machines`, the only one with XState's types. Start at src/machines/lifecycle.ts.
import type { AnyStateMachine } from 'xstate';
import { dhcpMachine as dhcp } from '../host/dhcp/machine.js';
import { deviceMachine as device } from '../machines/device.js';
import { lifecycleMachine as lifecycle } from '../machines/lifecycle.js';
import { queueMachine as queue } from '../machines/queue.js';
import { releaseMachine as release } from '../machines/release.js';
import { workerMachine as worker } from '../machines/worker.js';

export { nicActor, type NicActorEvent, type NicActorInput } from '../wired/actor.js';

/**
 * The state machine that starts, resets and closes every NIC. It is exported so that you can draw
 * it, or traverse it with xstate/graph. Neither needs an input.
 */
export const lifecycleMachine: AnyStateMachine = lifecycle;
/** The state machine of each RX and TX queue, which gives the queue its `QueueState`. */
export const queueMachine: AnyStateMachine = queue;
/** The machine that requests a reset and waits for the device to confirm it. */
export const releaseMachine: AnyStateMachine = release;
/** The state machine that supervises each worker thread of `gvnic/workers`. */
export const workerMachine: AnyStateMachine = worker;
/** The state machine of the DHCP client in `gvnic/host`. */
export const dhcpMachine: AnyStateMachine = dhcp;
/** The state machine of the device itself, whose states the model reports under any driver. */
export const deviceMachine: AnyStateMachine = device;
