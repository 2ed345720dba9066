// How the device, or the application, causes each event of the lifecycle machine.
import { assign } from 'xstate';
import { GvnicError } from '../../../../src/util/errors.js';
import { AdminError } from '../../../../src/hw/control/admin/queue.js';
import { status } from '../../../../src/protocol/admin.js';
import { recoveryFactsOf } from '../../../../src/machines/lifecycle-setup.js';
import { decideRecovery } from '../../../../src/machines/recovery.js';
import { lifecycleMachine } from '../../../../src/machines/lifecycle.js';
import { letThrough, request, timeOut } from './moves.js';
import { plan } from './plan.js';
import { LATE_RESET_MS, limits } from './run.js';

const failure = (code) => ({ error: new GvnicError(code, code) });
const INTERRUPTS = 'nic.running.link';

/** What the guards can tell apart. The rest of the context would make the search endless. */
const memoryOf = ({ failedStarts, error, requests, attempts, trial }) => [
  Math.min(failedStarts, limits.retries + 2),
  error?.code,
  error?.inExtra,
  requests[0]?.kind,
  attempts,
  trial && Object.keys(trial),
];

const requests = {
  'new queues': { kind: 'configure', changes: { mtu: 1400 } },
  'a flow rule': { kind: 'addFlowRule', rule: { protocol: 'udp', queue: 0 } },
};
const asksFor = ({ context }, kind) => context.requests[0].kind === kind;

/** `close`, `fault` and the like are tried in each step of bring-up, not only in the first. */
const placeOf = (snapshot) =>
  snapshot.matches('running') || typeof snapshot.value === 'string'
    ? undefined
    : `in ${Object.values(snapshot.value).join()}`;

function movesFor({ format }) {
  const withoutCommands = [
    'starting',
    'confirming',
    format.startsWith('gqi') && 'packetTypes',
    format.endsWith('rda') && 'pageLists',
  ];
  const setLink = (type, fault) => () => [
    { world: { link: type }, cause: letThrough(INTERRUPTS, fault) },
  ];
  const release = (id, fault, parameters) => (run) => {
    if (fault) run.fault(fault, parameters);
    return run.letRun(run.child(id), 'release.');
  };

  return {
    close: request,
    abort: request,
    reset: request,
    // One is enough for each path, and only a running NIC is given it.
    request: ({ snapshot, world }) =>
      world.asked || !snapshot.matches({ running: { link: 'unknown', watchdog: 'waiting' } })
        ? []
        : Object.entries(requests).map(([how, asked]) => ({
            how,
            event: { request: asked },
            world: { asked: true },
            cause: (run) => run.nic.send({ type: 'request', request: asked }),
          })),
    'serveRequest done': ({ id, snapshot }) => [
      {
        event: {
          output: {
            desired: snapshot.context.desired,
            needsRestart: asksFor(snapshot, 'configure'),
          },
        },
        cause: letThrough(id),
      },
    ],
    'serveRequest error': ({ id, snapshot }) =>
      ['resourceExhausted', 'deadlineExceeded'].map(
        (name) =>
          asksFor(snapshot, 'addFlowRule') && {
            how: name,
            event: { error: new AdminError('extended', status[name]) },
            cause: letThrough(id, 'admin-error', { status: name }),
          },
      ),
    linkUp: setLink('linkUp', 'link-up'),
    linkDown: setLink('linkDown', 'link-down'),
    'after setupDeadline': timeOut,
    'after backOff': timeOut,
    'after drainDeadline': timeOut,
    'after clockInterval': timeOut,
    'after watchdogInterval': timeOut,
    'drain done': ({ id }) => [{ cause: letThrough(id) }],

    'probe done': ({ id }) => [
      {
        how: 'a clean device',
        event: { output: false },
        world: { probed: true },
        cause: letThrough(id),
      },
      {
        how: 'a device left live',
        event: { output: true },
        world: { probed: true, live: true },
        cause: (run) => run.leaveLive().then(() => run.gates.open(id)),
      },
    ],
    'probe error': ({ id }) => [
      {
        how: 'removed',
        event: failure('device-removed'),
        world: { lost: true },
        cause: letThrough(id, 'remove'),
      },
    ],

    'step done': ({ id }) => [{ world: { live: true }, cause: letThrough(id) }],
    'step error': ({ id, node }) => [
      !withoutCommands.includes(node.key) && {
        how: 'refused',
        event: failure('admin-refused'),
        // The driver goes on without the first command of `settings`, but not without its RSS.
        cause: letThrough(
          id,
          'admin-error',
          node.key === 'settings' ? { command: 'configureRss' } : {},
        ),
      },
    ],
    'startSession done': ({ id }) => [{ world: { live: true }, cause: letThrough(id) }],
    'startSession error': ({ id }) => [
      {
        how: 'no memory',
        event: failure('out-of-memory'),
        cause(run) {
          run.starved = true;
          run.gates.open(id);
        },
      },
    ],
    'confirmStatus done': ({ id }) => [{ cause: letThrough(id) }],
    'confirmStatus error': ({ id }) => [
      {
        how: 'asked for a reset',
        event: failure('device-reset'),
        cause: letThrough(id, 'request-reset'),
      },
    ],

    fault: ({ snapshot, node }) => [
      node.key === 'running' && {
        how: 'asked for a reset',
        event: failure('device-reset'),
        cause: letThrough(INTERRUPTS, 'request-reset'),
      },
      (node.key === 'changing'
        ? asksFor(snapshot, 'addFlowRule')
        : node.key !== 'running' && !withoutCommands.includes(snapshot.value[node.key])) && {
        how: 'an unanswered command',
        event: { ...failure('admin-timeout'), cause: 'admin-timeout' },
        cause: letThrough(node.id, 'admin-delay'),
      },
      snapshot.matches({ configuring: 'resources' }) && {
        how: 'an MTU that goes unanswered',
        event: {
          error: Object.assign(failure('admin-timeout').error, { inExtra: true }),
          cause: 'admin-timeout',
        },
        cause: letThrough(node.id, 'admin-delay', { command: 'setDriverParameter' }),
      },
    ],

    'readStatus done': ({ id, world }) => [
      { how: 'all is well', event: { output: { type: world.link } }, cause: letThrough(id) },
      {
        how: 'a silent reset',
        event: { output: { type: 'fault', ...failure('device-reset') } },
        world: { live: false },
        cause: letThrough(id, 'silent-reset'),
      },
    ],

    // What a lost device does next is for `Run.close` to find out.
    'release done': ({ id, world: { lost, live, probed } }) =>
      lost
        ? []
        : [
            { how: 'confirmed', event: { output: {} }, world: { live: false }, cause: release(id) },
            live && {
              how: 'not confirmed in time',
              event: { output: failure('reset-timeout') },
              world: { lost: true },
              cause: release(id, 'slow-reset', { ms: LATE_RESET_MS, count: 2 }),
            },
            probed && {
              how: 'removed',
              event: { output: failure('device-removed') },
              world: { lost: true },
              cause: release(id, 'remove'),
            },
          ],
  };
}

/** As a device would have it that can do without the feature whose command has failed. */
const recoveryFor = (context) =>
  decideRecovery({
    ...recoveryFactsOf(context),
    mayMissHostReset: false,
    fallback: (isLastChance) =>
      context.error.inExtra && isLastChance ? { desired: context.desired, lost: [] } : undefined,
  });

export const lifecyclePaths = (options) =>
  plan({
    machine: lifecycleMachine.provide({
      actions: {
        noteDevice: assign({ device: { timestamps: options.timestamps ?? false } }),
        planRecovery: assign({ recovery: ({ context }) => recoveryFor(context) }),
      },
    }),
    input: { ...limits, settings: {} },
    world: { probed: false, live: false, lost: false, link: 'linkUp' },
    moves: movesFor(options),
    memoryOf,
    placeOf,
    outcomeOf: (before, after) =>
      before.attempts > 1 &&
      after.requests.length === 0 &&
      `answered at attempt ${before.attempts}`,
  });
