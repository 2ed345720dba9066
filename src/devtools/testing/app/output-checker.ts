// What the app should make of the packets that reach it, against what it does make.
import { isBytes } from '../../../util/bytes.js';
import { GvnicError } from '../../../util/errors.js';
import { frameProblem } from '../../../hw/datapath/frames.js';
import { flowHash } from '../../../packet/flow-hash.js';
import { headersOf } from '../../../packet/headers.js';
import { summarize } from '../../../packet/summarize.js';
import { BurstHandle } from '../../../streams/rx/burst.js';
import { describeError } from '../call-site.js';
import type { Dut } from '../dut.js';
import { counted } from '../errors.js';
import { match } from '../match.js';
import { fingerprint, payloadPrint, segmentPrints, wireFramesOf } from '../watch/hashes.js';
import type { Expectations, FrameRule } from './contract.js';

interface Item {
  readonly print: string;
  readonly frame: Uint8Array;
  readonly at: number;
  readonly lane?: string;
  readonly isDatagram?: boolean;
}

/** One place where the app puts frames: a wire, or the end of its pipeline. */
class Sink {
  readonly expected: Item[] = [];
  readonly seen: Item[] = [];
  /** Given to the driver. If one then does not leave, that is not the app's doing. */
  readonly sent = new Map<string, number>();
  /** For each payload that is to be echoed, who asked. Its print leaves the addresses out. */
  readonly askers = new Map<string, Set<string>>();

  sawRepeats = false;
  sawMissing = false;

  constructor(readonly verb: string) {}

  *problems(mayDrop: boolean): Generator<string> {
    const { expected, seen, verb } = this;
    const { verdicts, missing } = match(expected, seen);
    const judged = (wanted: string): Item[] => seen.filter((_, at) => verdicts[at] === wanted);
    this.sawRepeats = verdicts.includes('repeated');
    const left = new Map<string, number>();
    for (const { print } of seen) left.set(print, (left.get(print) ?? 0) + 1);
    const unsent = missing
      .map((place) => expected[place]!)
      .filter(({ print }) => {
        const accounted = (left.get(print) ?? 0) + 1;
        left.set(print, accounted);
        return accounted > (this.sent.get(print) ?? 0);
      });
    this.sawMissing = !mayDrop && unsent.length > 0;
    const astray = seen.filter(
      ({ print, frame }) => this.askers.get(print)?.has(endsOf(frame).to) === false,
    );
    const findings: [Item[], string][] = [
      [astray, `${verb} # to another address or port than the one that asked`],
      [judged('repeated'), `${verb} # twice`],
      [judged('out of order'), `${verb} # after later ones of the same flow`],
      [judged('unknown'), `${verb} # that it should not have, or with the wrong bytes`],
      [mayDrop ? [] : unsent, `never ${verb} # that it should have`],
    ];
    for (const [[first, ...others], text] of findings) {
      if (first === undefined) continue;
      const what = text.replace('#', counted(others.length + 1, 'packet'));
      const { at, frame, isDatagram } = first;
      const which = isDatagram ? `a datagram of ${frame.length} bytes` : summarize(frame);
      yield `it ${what}. The first, at ${Math.round(at)} ms: ${which}`;
    }
  }
}

export class Outputs {
  /** The first error that a function of `should` threw, or was the cause of. */
  misuse: Error | undefined;
  /** Some frame that can be compared has reached the app. */
  sawKey = false;
  readonly #should: Expectations;
  readonly #now: () => number;
  readonly #wires = new Map<Dut, Sink>();
  readonly #handled: Sink | undefined;
  /** A packet that the app has edited is still the same packet. */
  readonly #asReceived = new WeakMap<Uint8Array, Uint8Array>();

  constructor(should: Expectations, duts: readonly Dut[], now: () => number) {
    this.#should = should;
    this.#now = now;
    const { forward, answer, handle } = should;
    this.#handled = handle ? new Sink('handled') : undefined;
    if ((forward ?? answer) !== undefined) for (const dut of duts) this.#watchWire(dut, duts);
    for (const [place, dut] of duts.entries()) {
      dut.ledger.appReceived$.subscribe(({ data, queue, mss }) => {
        const frame = data.slice();
        const lane = `${dut.name} ${queue} ${flowHash(frame)}`;
        this.#asReceived.set(data, frame);
        this.sawKey ||= this.#printOf(frame) !== undefined;
        this.#expect('forward', this.#wires.get(duts.at(-1 - place)!), frame, mss, lane);
        this.#expect('answer', this.#wires.get(dut), frame, mss, lane);
        this.#expect('handle', this.#handled, frame, 0, lane);
      });
    }
  }

  handle(value: unknown): void {
    const sink = this.#handled;
    if (sink === undefined) return;
    for (const each of [value].flat().flatMap(unpacked)) {
      const { data = each, address } = Object(each) as { data?: unknown; address?: unknown };
      if (!isBytes(data)) {
        this.misuse ??= misuse(
          `should.handle needs packets, and the app gave a value of type ${typeof each}. Emit ` +
            'the packets themselves, or call handled(packet).',
        );
      } else if (typeof address !== 'string') {
        this.#add(sink.seen, this.#asReceived.get(data) ?? data.slice());
      } else if (this.#should.by === 'payload') {
        sink.seen.push({
          print: fingerprint(data),
          frame: data,
          at: this.#now(),
          isDatagram: true,
        });
      } else this.misuse ??= misuse("The app handles datagrams, so set should.by to 'payload'.");
    }
  }

  /** Packets cannot be missed by an app that was cut off before it could catch up. */
  *problems(wasCutOff: boolean): Generator<string> {
    for (const sink of this.#sinks) yield* sink.problems(wasCutOff || this.#should.drop === true);
  }

  get sawRepeats(): boolean {
    return this.#sinks.some(({ sawRepeats }) => sawRepeats);
  }

  get sawMissing(): boolean {
    return this.#sinks.some(({ sawMissing }) => sawMissing);
  }

  get expectsAny(): boolean {
    return this.#sinks.some(({ expected }) => expected.length > 0);
  }

  get #sinks(): Sink[] {
    return [...this.#wires.values(), ...(this.#handled ? [this.#handled] : [])];
  }

  #watchWire(dut: Dut, duts: readonly Dut[]): void {
    const sink = new Sink(duts.length > 1 ? `sent, on ${dut.name},` : 'sent');
    const own = new Set<string>();
    this.#wires.set(dut, sink);
    dut.ledger.appSent$.subscribe((sent) => {
      const print = this.#printOf(sent.data);
      own.add(sent.print);
      if (print !== undefined && !frameProblem(sent.data, dut.nic!.info.mtu))
        sink.sent.set(print, (sink.sent.get(print) ?? 0) + 1);
    });
    // The script may send on the same NIC.
    dut.core.port.sent$.subscribe((frame) => {
      if (own.has(fingerprint(frame))) this.#add(sink.seen, frame);
    });
  }

  #expect(
    name: 'forward' | 'answer' | 'handle',
    sink: Sink | undefined,
    frame: Uint8Array,
    mss: number,
    lane: string,
  ): void {
    const rule: FrameRule | undefined = this.#should[name];
    const wanted = typeof rule === 'function' ? this.#ask(name, () => rule(frame.slice())) : rule;
    if (!wanted || sink === undefined) return;
    const frames = wanted === true ? [frame] : [wanted].flat();
    if (!frames.every(isBytes)) {
      this.misuse ??= misuse(`should.${name} must return a boolean, a frame or a list of frames.`);
      return;
    }
    const { by, forward } = this.#should;
    const isEcho = name === 'answer' && wanted === true && by === 'payload' && !forward;
    const print = isEcho && payloadPrint(frame);
    if (print)
      sink.askers.set(print, (sink.askers.get(print) ?? new Set()).add(endsOf(frame).from));
    // What RSC has merged is cut up again on its way out.
    const cut = (data: Uint8Array): Uint8Array[] =>
      mss > 0 && segmentPrints(data, mss).length > 1 ? wireFramesOf({ data, mss }) : [data];
    for (const each of frames.flatMap(cut))
      this.#add(sink.expected, each, `${lane} ${flowHash(each)}`);
  }

  #add(items: Item[], frame: Uint8Array, lane?: string): void {
    const print = this.#printOf(frame);
    if (print !== undefined) items.push({ print, frame, lane, at: this.#now() });
  }

  #printOf(frame: Uint8Array): string | undefined {
    const { by } = this.#should;
    if (by === undefined) return fingerprint(frame);
    if (by === 'payload') return payloadPrint(frame);
    const key: unknown = this.#ask('by', () => by(frame));
    if (typeof key === 'string' || typeof key === 'number') return String(key);
    if (key !== undefined)
      this.misuse ??= misuse(
        `should.by must return a string, a number or nothing, not a value of type ${typeof key}.`,
      );
    return undefined;
  }

  #ask<T>(name: string, call: () => T): T | undefined {
    try {
      return call();
    } catch (cause) {
      this.misuse ??= misuse(`should.${name} threw ${describeError(cause)}`, cause);
      return undefined;
    }
  }
}

function endsOf(frame: Uint8Array): { from: string; to: string } {
  const { ip, udp, tcp } = headersOf(frame);
  const { sourcePort, destinationPort } = udp ?? tcp ?? {};
  return { from: `${ip?.source} ${sourcePort}`, to: `${ip?.destination} ${destinationPort}` };
}

function unpacked(value: unknown): unknown[] {
  if (!(value instanceof BurstHandle)) return [value];
  return Array.from({ length: value.count }, (_, index) => value.packet(index));
}

function misuse(message: string, cause?: unknown): GvnicError {
  return new GvnicError('invalid-option', message, cause === undefined ? {} : { cause });
}
