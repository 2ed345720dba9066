// Sends probes to a running guest and waits for its answers. The checks are written with this.
import { firstValueFrom, merge, timer } from 'rxjs';
import type { DriverProgress } from './driver-progress.js';
import type { Guest } from './guest.js';
import type { Network } from './network.js';
import {
  describeProbe,
  Probes,
  protocols,
  type Probe,
  type ProbeSpec,
  type Protocol,
} from './probes.js';
import { CheckFailure } from './result.js';

const POLL_MS = 50;
/** How often a guest that is not answering gets another probe. */
const RETRY_MS = 200;
/** The most that is in flight. It fits a small socket buffer, so the guest's stack drops nothing. */
const WINDOW = { probes: 16, bytes: 24 * 1024 };
export const SMALL_SIZE = 84;

export const inSeconds = (ms: number): string => `${Number((ms / 1000).toFixed(1))} s`;

export interface TrafficParts {
  readonly network: Network;
  readonly guest: Guest;
  readonly progress: DriverProgress;
  /** How long a running guest may take to answer, or to recover from a fault. */
  readonly timeoutMs: number;
  readonly signal: AbortSignal;
}

export class Traffic {
  readonly probes = new Probes();
  readonly timeoutMs: number;
  readonly #parts: TrafficParts;

  constructor(parts: TrafficParts) {
    this.#parts = parts;
    this.timeoutMs = parts.timeoutMs;
    parts.network.fromGuest$.subscribe((headers) => this.probes.check(headers));
  }

  /** The protocols that the guest is known to answer. */
  get protocols(): Protocol[] {
    return protocols.filter((protocol) => this.probes.answeredIn.has(protocol));
  }

  /** Makes a probe's description for each size, taking the guest's protocols in turn. */
  ofSizes(sizes: readonly number[]): ProbeSpec[] {
    const known = this.protocols;
    return sizes.map((size, index) => ({ size, protocol: known[index % known.length]! }));
  }

  /** Sends one probe, which waits on the wire until the driver has a buffer for it. */
  send(spec: ProbeSpec): Probe {
    const probe = this.probes.create(spec);
    this.#parts.network.send(probe.frame);
    return probe;
  }

  /** Returns false if the time ran out. Throws if the guest ended or sent a damaged answer. */
  async waitUntil(condition: () => boolean, ms = this.timeoutMs): Promise<boolean> {
    const { network, guest, signal } = this.#parts;
    for (const deadline = performance.now() + ms; ;) {
      signal.throwIfAborted();
      if (this.probes.damage) throw new CheckFailure(this.probes.damage);
      if (condition()) return true;
      if (guest.ending) throw new CheckFailure(`The command ${guest.ending}.`);
      if (performance.now() >= deadline) return false;
      await firstValueFrom(merge(network.fromGuest$, timer(POLL_MS)));
    }
  }

  /** Like `waitUntil`, while probes of both protocols keep arriving whether or not there is room. */
  async probeUntil(condition: (sent: Probe[]) => boolean, ms = this.timeoutMs): Promise<boolean> {
    const sent: Probe[] = [];
    for (const deadline = performance.now() + ms; performance.now() < deadline;) {
      for (const protocol of protocols) {
        sent.push(this.probes.create({ protocol, size: SMALL_SIZE }));
        this.#parts.network.sendOrDrop(sent.at(-1)!.frame);
      }
      if (await this.waitUntil(() => condition(sent), RETRY_MS)) return true;
    }
    return false;
  }

  /** Sends every probe and requires exactly one answer to each. */
  async exchange(specs: readonly ProbeSpec[]): Promise<void> {
    const { progress } = this.#parts;
    const [changes, repeats] = [progress.queueChanges, this.probes.repeated.length];
    const hasRestarted = (): boolean => progress.queueChanges !== changes;
    let inFlight: Probe[] = [];
    let next = 0;
    while (next < specs.length || inFlight.length > 0) {
      while (next < specs.length && hasRoom(inFlight)) inFlight.push(this.send(specs[next++]!));
      if (!(await this.waitUntil(() => inFlight.some(isAnswered) || hasRestarted()))) {
        const others = inFlight.length > 1 ? `, nor ${inFlight.length - 1} later probes,` : '';
        throw new CheckFailure(
          `The guest did not answer ${describeProbe(inFlight[0]!)}${others} in ${inSeconds(this.timeoutMs)}.`,
        );
      }
      inFlight = inFlight.filter((probe) => !isAnswered(probe));
      // A driver may restart its queues, as Linux does for a new MTU, and lose what was in them.
      if (hasRestarted()) return this.exchangeWithRetries([...inFlight, ...specs.slice(next)]);
    }
    const repeated = this.probes.repeated[repeats];
    if (repeated) throw new CheckFailure(`The guest answered ${describeProbe(repeated)} twice.`);
  }

  /** Like `exchange`, for a time when loss is fair: a probe with no answer is sent again. */
  async exchangeWithRetries(specs: readonly ProbeSpec[]): Promise<void> {
    for (const spec of specs) {
      const tries: Probe[] = [];
      const deadline = performance.now() + this.timeoutMs;
      do {
        if (performance.now() >= deadline)
          throw new CheckFailure(
            `The guest did not answer ${describeProbe(tries[0]!)}, sent ${tries.length} times in ${inSeconds(this.timeoutMs)}.`,
          );
        tries.push(this.send(spec));
      } while (!(await this.waitUntil(() => tries.some(isAnswered), 5 * RETRY_MS)));
    }
  }

  /**
   * Sends a probe that the guest is free to drop, and returns whether it was answered. Small probes
   * follow it in the same flow. Their answers show that it has been dealt with, so no time is guessed.
   */
  async isAnswered(spec: ProbeSpec): Promise<boolean> {
    const probe = this.send({ ...spec, flow: 0 });
    for (let round = 0; round < 3 && !isAnswered(probe); round++)
      await this.exchange([{ protocol: spec.protocol, size: SMALL_SIZE, flow: 0 }]);
    return isAnswered(probe);
  }
}

export const isAnswered = ({ answers }: Probe): boolean => answers > 0;

function hasRoom(inFlight: readonly Probe[]): boolean {
  const bytes = inFlight.reduce((sum, { size }) => sum + size, 0);
  return inFlight.length < WINDOW.probes && bytes < WINDOW.bytes;
}
