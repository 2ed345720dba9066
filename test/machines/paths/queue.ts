// How traffic and the device cause each event of a TX queue's machine.
import { queueMachine } from '../../../src/machines/queue.js';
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

/** With the link down, a full queue has no reason to move, and so is no longer stalled. */
async function excuse(run) {
  await flood(run);
  run.fault('link-down');
  await run.clock.advance();
  await watchdogLooks(run);
}

async function stall(run) {
  run.fault('stall-wire');
  await run.send(1);
  await watchdogLooks(run);
  await watchdogLooks(run);
}

async function breakProtocol(run) {
  run.fault('invalid-tx-completion');
  await run.send(1);
}

export const queuePaths = () =>
  plan({
    // A plan has no parent to report to.
    machine: queueMachine.provide({ actions: { reportFault() {}, reportTimeout() {} } }),
    input: { name: 'tx0', txTimeoutMs: limits.txTimeoutMs },
    world: {},
    moves: {
      flowing: () => [{ how: 'the wire resumes', cause: (run) => run.fault('resume-wire') }],
      backpressured: ({ node }) => [
        node.key === 'stalled'
          ? { how: 'the link drops', cause: excuse }
          : { how: 'a flood', cause: flood },
      ],
      stalled: () => [{ how: 'the wire stalls', cause: stall }],
      check: () => [{ how: 'the watchdog', cause: watchdogLooks }],
      stop: () => [{ how: 'a reset', cause: (run) => run.nic.send({ type: 'reset' }) }],
      'stream error': () => [{ how: 'a bad counter', cause: breakProtocol }],
      'after txTimeout': timeOut,
    },
  });
