// The device's side of the lifecycle, which is the same for any driver.
import { setup } from 'xstate';

type DeviceMachineEvent = {
  readonly type:
    | 'adminQueue'
    | 'started'
    | 'configureResources'
    | 'deconfigureResources'
    | 'firstQueue'
    | 'noQueues'
    | 'hostRequest'
    | 'driverReset'
    | 'confirmed'
    | 'hostReset'
    | 'unplugged';
};

/**
 * The states that the model reports, and every change between them. The model does not run this
 * machine: it derives its state from its registers and resources, and a test compares the two.
 */
export const deviceMachine = setup({
  types: { events: {} as DeviceMachineEvent },
}).createMachine({
  id: 'device',
  initial: 'reset',
  states: {
    reset: { on: { adminQueue: 'live', unplugged: 'removed' } },
    live: {
      // A migration, a function-level reset and a reset of the machine are all `hostReset`.
      on: { hostReset: 'reset', unplugged: 'removed' },
      initial: 'starting',
      states: {
        // A request that arrives during the start takes effect when the start has finished.
        starting: {
          on: { started: 'serving', hostRequest: 'resetRequested', driverReset: 'resetting' },
        },
        serving: {
          on: { hostRequest: 'resetRequested', driverReset: 'resetting' },
          initial: 'ready',
          states: {
            ready: { on: { configureResources: 'configured' } },
            configured: { on: { firstQueue: 'running', deconfigureResources: 'ready' } },
            running: { on: { noQueues: 'configured' } },
          },
        },
        resetRequested: { on: { driverReset: 'resetting' } },
        resetting: { on: { confirmed: '#device.reset' } },
      },
    },
    removed: { type: 'final' },
  },
});
