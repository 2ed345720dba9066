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
 * The argument that an app is started with. It includes everything that a worker's module is given,
 * so such a module can be an app without changes. The module then runs as one worker that has every
 * queue of `nic` and of `output`.
 */
export interface AppStage extends WorkerQueues {
  /** The scenario's main NIC, which is already open. */
  readonly nic: Nic;
  /** The NIC to forward to. It exists only if the scenario's `output` option is set. */
  readonly output: Nic;
  /** Aborts when the app should stop. An app that takes `signal` must then stop. */
  readonly signal: AbortSignal;
  /** Tells `should.handle` that the app has handled a packet, a datagram or a list of them. */
  readonly handled: (value: FrameLike | readonly FrameLike[]) => void;
  /** The virtual clock. Wrap real I/O in `clock.waitFor`, so that virtual time waits for it. */
  readonly clock: Clock & Pick<VirtualClock, 'waitFor'>;
  /** An RxJS scheduler on the virtual clock, to pass to time operators. */
  readonly scheduler: SchedulerLike;
  /** Waits for `ms` of virtual time. Like Node's timers, it waits at least 1 ms. */
  readonly sleep: (ms?: number) => Promise<void>;
}

/**
 * A function that starts the code under test. It may return:
 *
 * - An Observable or an async generator, which the test kit reads.
 * - A way to stop the app: a Subscription, a function or a disposable.
 * - A promise that resolves with one of those, or that settles when the app ends.
 *
 * An app that returns no way to stop it, and does not take `signal`, runs until its NIC closes.
 */
export type App = (stage: AppStage) => unknown;

/** How a frame came to the app. */
export interface Arrival {
  /** The NIC that received the frame. */
  readonly on: 'nic' | 'output';
  /**
   * Whether the frame is a reply in a flow that the app forwarded to this NIC, with its addresses
   * or its payload unchanged.
   */
  readonly isReply: boolean;
}

/**
 * The frames that an app must send for each frame that it receives. `true` expects every frame
 * unchanged, and `false` expects none. A function decides for each frame: it returns true for the
 * same bytes, the frame or frames to expect instead, or false or nothing for no output.
 */
export type FrameRule =
  | boolean
  | ((
      frame: Uint8Array,
      arrival: Arrival,
    ) => boolean | Uint8Array | readonly Uint8Array[] | undefined | null);

/** The expected behaviour of an app. Each frame is expected once, and in order within its flow. */
export interface Expectations {
  /**
   * The frames that the app must send on the other NIC, or on `nic` if there is no `output`. The
   * app may send nothing else. Default: not checked.
   */
  readonly forward?: FrameRule | undefined;
  /**
   * The frames that the app must send back on the NIC that received the frame. The app may send
   * nothing else. Default: not checked.
   */
  readonly answer?: FrameRule | undefined;
  /**
   * The packets that must reach the end of the app's pipeline: `true` for all, or a predicate. The
   * app's Observable must emit them, singly, in lists or in bursts, or the app must pass them to
   * `handled`. Default: not checked.
   */
  readonly handle?: boolean | ((frame: Uint8Array, arrival: Arrival) => boolean) | undefined;
  /**
   * The part of each frame to compare: `payload` for the TCP or UDP payload, or a function that
   * returns a key. Frames that have no payload or key, such as ARP, are ignored. `payload` ignores
   * DHCP too. Default: all bytes.
   */
  readonly by?: 'payload' | ((frame: Uint8Array) => string | number | undefined) | undefined;
  /** Whether the app must stay subscribed to every RX queue. Default: true. */
  readonly receive?: boolean | undefined;
  /** Whether packets may go missing, because the app sheds load on purpose. Default: false. */
  readonly drop?: boolean | undefined;
  /**
   * How long the app may make no progress while it catches up after the script, from 0 to 2^31 - 1
   * ms of virtual time. Default: 30,000.
   */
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
