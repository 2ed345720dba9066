// How traffic and the device cause each event of a TX queue's machine.
import { queueMachine } from '../../../../src/machines/queue.js';
import { timeOut } from './moves.js';
import { plan } from './plan.js';
import { limits } from './run.js';

/** More than the ring and the queue's high-water mark hold together. */
const FLOOD = 1500;

async function watchdogLooks(run) {
  await run.timers.fire('watchdogInterval');
  run.gates.open('watchdog');
  await run.clock.advance();
}

async function flood(run) {
  run.fault('stall-wire');
  await run.send(FLOOD);
}

/** With the link down, a queue has no reason to move. */
async function excuse(run) {
  run.fault('link-down');
  await run.clock.advance();
  await watchdogLooks(run);
}

async function lookAtWaitingFrame(run) {
  run.fault('stall-wire');
  await run.send(1);
  await watchdogLooks(run);
}

async function breakProtocol(run) {
  run.fault('invalid-tx-completion');
  await run.send(1);
}

export const queuePaths = () =>
  plan({
    machine: queueMachine,
    input: { name: 'tx0', txTimeoutMs: limits.txTimeoutMs },
    world: { excused: false },
    memoryOf: ({ held, oldest }) => [held, oldest],
    moves: {
      held: ({ snapshot, world }) => [
        !snapshot.context.held && !world.excused && { how: 'a flood', cause: flood },
      ],
      released: ({ snapshot, world }) => [
        snapshot.context.held &&
          !world.excused && {
            how: 'the wire resumes',
            world: { excused: true },
            // A stalled queue hears of its progress right after.
            settlesIn: { active: 'flowing' },
            cause: (run) => run.fault('resume-wire'),
          },
      ],
      checked: ({ world }) => [
        !world.excused && { how: 'a frame waits', event: { oldest: 0 }, cause: lookAtWaitingFrame },
      ],
      progressed: () => [{ how: 'the link drops', world: { excused: true }, cause: excuse }],
      'after holdTimeout': timeOut,
      check: () => [{ how: 'the watchdog', cause: watchdogLooks }],
      stop: () => [{ how: 'a reset', cause: (run) => run.nic.send({ type: 'reset' }) }],
      'stream error': () => [{ how: 'a bad counter', cause: breakProtocol }],
      'after txTimeout': timeOut,
    },
  });
