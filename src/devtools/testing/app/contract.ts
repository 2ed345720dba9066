// This folder checks the user's app. This file defines what the app is given and what it should do.
// app-under-test.ts runs the app, pipeline-checks.ts checks its subscriptions, and
// output-checker.ts checks the frames that it produces.
import type { SchedulerLike } from 'rxjs';
import { checkChoice, checkInteger, checkKeys, invalidOption } from '../../../util/checks.js';
import type { Clock } from '../../../util/clock.js';
import { GvnicError } from '../../../util/errors.js';
import type { FrameLike } from '../../../packet/headers.js';
import type { Nic } from '../../../nic/nic.js';
import type { WorkerQueues } from '../../../workers/module.js';
import type { VirtualClock } from '../time/virtual-clock.js';

/**
 * The argument that an app is started with. It also has all that a worker's module is given, so such
 * a module is an app as it stands. That worker has every queue of `nic`, and of `output` too.
 */
export interface AppStage extends WorkerQueues {
  readonly nic: Nic;
  /** The NIC to forward to. It exists only if the scenario's `output` option is set. */
  readonly output: Nic;
  /** Aborts when the app should stop. */
  readonly signal: AbortSignal;
  /** Tells `should.handle` that the app has handled a packet, a datagram or a list of them. */
  readonly handled: (value: FrameLike | readonly FrameLike[]) => void;
  readonly clock: Clock & Pick<VirtualClock, 'waitFor'>;
  readonly scheduler: SchedulerLike;
  readonly sleep: (ms?: number) => Promise<void>;
}

/**
 * Starts your code. It may return an Observable or a generator, which the kit reads, or a way to stop the
 * app: a Subscription, a function or a disposable. It may also return a promise, which resolves to
 * one of those or settles when the app ends.
 */
export type App = (stage: AppStage) => unknown;

/** How a frame came to the app. */
export interface Arrival {
  readonly on: 'nic' | 'output';
  /** True if the frame belongs to the way back of a flow that the app forwarded to this NIC. */
  readonly isReply: boolean;
}

/** The output expected for a received frame: true for the same bytes, other frames, or nothing. */
export type FrameRule =
  | boolean
  | ((
      frame: Uint8Array,
      arrival: Arrival,
    ) => boolean | Uint8Array | readonly Uint8Array[] | undefined | null);

/** The expected behaviour of an app. Each frame is expected once, and in order within its flow. */
export interface Expectations {
  /** The frames to send on the other NIC, or on `nic` if there is no `output`. No others are allowed. */
  readonly forward?: FrameRule | undefined;
  /** The frames to send back on the NIC that received the frame. No others are allowed. */
  readonly answer?: FrameRule | undefined;
  /** The packets that the app's Observable must emit, or that the app must pass to `handled`. */
  readonly handle?: boolean | ((frame: Uint8Array, arrival: Arrival) => boolean) | undefined;
  /** The part of each frame to compare. Frames without it are ignored. Default: all bytes. */
  readonly by?: 'payload' | ((frame: Uint8Array) => string | number | undefined) | undefined;
  /** False for an app that need not stay subscribed. Default: true. */
  readonly receive?: boolean | undefined;
  /** True for an app that sheds load on purpose: packets may go missing. Default: false. */
  readonly drop?: boolean | undefined;
  /** How long the app may go without progress after the script ends. Default: 30,000 ms. */
  readonly withinMs?: number | undefined;
}

export function checkApp(app: App | undefined, should: Expectations | undefined): void {
  if (app !== undefined && typeof app !== 'function')
    throw invalidOption('app', typeof app, 'a function that starts your code');
  if (should === undefined) return;
  if (app === undefined)
    throw new GvnicError('invalid-option', 'should describes an app. Give the option app too.');
  const rules = ['forward', 'answer', 'handle'] as const;
  checkKeys('should', should, [...rules, 'by', 'receive', 'drop', 'withinMs']);
  for (const name of rules) {
    if (!['undefined', 'boolean', 'function'].includes(typeof should[name]))
      throw invalidOption(`should.${name}`, should[name], 'true, false or a function of a frame');
  }
  const { by = 'payload', receive = true, drop = false, withinMs = 0 } = should;
  if (typeof by !== 'function' && by !== 'payload')
    throw invalidOption('should.by', by, "'payload' or a function of a frame");
  checkChoice('should.receive', receive, [true, false]);
  checkChoice('should.drop', drop, [true, false]);
  checkInteger('should.withinMs', withinMs, 0, 2 ** 31 - 1);
}
