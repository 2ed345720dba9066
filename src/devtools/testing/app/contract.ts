// `app` checks the user's own code. Start here, with what it is given and what it should do.
// app-under-test.ts runs it, pipeline.ts checks that it stays alive, and outputs.ts what it produces.
import type { SchedulerLike } from 'rxjs';
import { checkChoice, checkInteger, checkKeys, invalidOption } from '../../../util/checks.js';
import type { Clock } from '../../../util/clock.js';
import { GvnicError } from '../../../util/errors.js';
import type { FrameLike } from '../../../packet/headers.js';
import type { Nic } from '../../../nic/nic.js';
import type { VirtualClock } from '../time/virtual-clock.js';

/** What an app is started with. */
export interface AppStage {
  readonly nic: Nic;
  /** With the option `output`. */
  readonly output: Nic;
  /** Aborts when the app should stop. */
  readonly signal: AbortSignal;
  /** For `should.handle`: a packet, a datagram or a list of them has reached the pipeline's end. */
  readonly handled: (value: FrameLike | readonly FrameLike[]) => void;
  readonly clock: Clock & Pick<VirtualClock, 'waitFor'>;
  readonly scheduler: SchedulerLike;
  readonly sleep: (ms?: number) => Promise<void>;
}

/**
 * Starts your code. It may return an Observable, which is subscribed to; a way to stop it, as a
 * Subscription, a function or something disposable; or a promise, of one of those or of its end.
 */
export type App = (stage: AppStage) => unknown;

/** For each frame that the app receives: true for the same bytes, other frames, or nothing. */
export type FrameRule =
  | boolean
  | ((frame: Uint8Array) => boolean | Uint8Array | readonly Uint8Array[] | undefined | null);

/** What an app should do. Each frame is expected once, and in order within its flow. */
export interface Expectations {
  /** What leaves by `output`, or without that by `nic`. Nothing else may. */
  readonly forward?: FrameRule | undefined;
  /** What leaves by the NIC that the frame came in on. Nothing else may. */
  readonly answer?: FrameRule | undefined;
  /** Which packets the app's Observable emits, or it gives to `handled`. */
  readonly handle?: boolean | ((frame: Uint8Array) => boolean) | undefined;
  /** What of a frame is compared. One that has no such part is ignored. Default: all its bytes. */
  readonly by?: 'payload' | ((frame: Uint8Array) => string | number | undefined) | undefined;
  /** False for an app that need not stay subscribed. Default: true. */
  readonly receive?: boolean | undefined;
  /** True for an app that sheds load on purpose: packets may go missing. Default: false. */
  readonly drop?: boolean | undefined;
  /** How long the app may go without progress at the end. Default: 30,000 ms. */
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
