// How the device causes each event of the reset handshake.
import { releaseMachine } from '../../../../src/machines/release.js';
import { letThrough, timeOut } from './moves.js';
import { plan } from './plan.js';
import { LATE_RESET_MS, limits } from './run.js';

const removed = ({ id }) => [{ how: 'removed', cause: letThrough(id, 'remove') }];

export const releasePaths = (starting = false) =>
  plan({
    machine: releaseMachine,
    input: { timeoutMs: limits.resetTimeoutMs },
    world: { slow: false, starting },
    memoryOf: ({ error }) => error !== undefined,
    moves: {
      'requestIfNeeded done': ({ id, world }) =>
        world.starting
          ? [{ how: 'a device that is starting', event: { output: false }, cause: letThrough(id) }]
          : [
              { how: 'a prompt device', event: { output: true }, cause: letThrough(id) },
              {
                how: 'a slow device',
                event: { output: true },
                world: { slow: true },
                cause: letThrough(id, 'slow-reset', { ms: LATE_RESET_MS }),
              },
            ],
      'requestIfNeeded error': removed,
      'readAcknowledgement done': ({ id, world }) => [
        { event: { output: !world.slow }, cause: letThrough(id) },
      ],
      'readAcknowledgement error': removed,
      'recallWorkers done': ({ id }) => [{ cause: letThrough(id) }],
      'after poll': timeOut,
      'after halfway': (move) => (move.world.slow ? timeOut(move) : []),
      'after deadline': (move) => (move.world.slow ? timeOut(move) : []),
    },
  });
