// The public face of rewriting. plan.ts parses the changes, and apply.ts makes them in any frame.
// plain-ipv4.ts is a fast path for bursts.
import type { Memory } from '../../util/bytes.js';
import { frameBytesOf, type FrameLike } from '../headers.js';
import { applyPlan } from './apply.js';
import { PlainIpv4Rewrite } from './plain-ipv4.js';
import { planOf, type FrameChanges, type RewritePlan } from './plan.js';

/** The result of `compileRewrite`. Pass it to `rewrite`, or to a burst's `rewrite` method. */
export class CompiledRewrite {
  readonly #plan: RewritePlan;
  readonly #fastPath: PlainIpv4Rewrite | undefined;

  /** @internal */
  constructor(plan: RewritePlan) {
    this.#plan = plan;
    this.#fastPath = PlainIpv4Rewrite.of(plan);
  }

  /** @internal */
  applyTo(frame: Uint8Array): boolean {
    return applyPlan(this.#plan, frame, 0, frame.length);
  }

  /** @internal */
  applyIn({ bytes, view }: Memory, offset: number, length: number): boolean {
    if (this.#fastPath !== undefined && this.#fastPath.apply(view, offset, length)) return true;
    return applyPlan(this.#plan, bytes, offset, offset + length);
  }
}

/**
 * Checks and parses changes once, so that applying them to many frames, as in a burst, allocates
 * nothing. Throws `invalid-option` for a bad change.
 *
 * @example
 * const toBackend = compileRewrite({ to: { ip: '10.0.0.7', port: 8080 }, ttl: 'decrement' });
 * for (let index = 0; index < burst.count; index++) burst.rewrite(index, toBackend);
 */
export function compileRewrite(changes: FrameChanges): CompiledRewrite {
  return changes instanceof CompiledRewrite ? changes : new CompiledRewrite(planOf(changes));
}

/**
 * Changes a frame's addresses, ports and TTL in place, updates its checksums, and returns true.
 *
 * If any change does not apply, such as an IPv4 address for an IPv6 packet, the function leaves the
 * frame as it was and returns false. It throws `invalid-option` for a bad change, but never throws
 * on a malformed frame.
 *
 * @example
 * if (rewrite(packet, { from: { ip: '203.0.113.1', port: 40000 } })) await nic.send(packet);
 */
export function rewrite(frame: FrameLike, changes: FrameChanges | CompiledRewrite): boolean {
  const bytes = frameBytesOf(frame);
  if (changes instanceof CompiledRewrite) return changes.applyTo(bytes);
  return applyPlan(planOf(changes), bytes, 0, bytes.length);
}
