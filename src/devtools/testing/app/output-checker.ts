// Compares the app's output with the output that `should` expects for the packets it received.
import { isBytes } from '../../../util/bytes.js';
import { GvnicError } from '../../../util/errors.js';
import { frameProblem } from '../../../hw/datapath/frames.js';
import { flowHash } from '../../../packet/flow-hash.js';
import { headersOf } from '../../../packet/headers.js';
import { summarize } from '../../../packet/summarize.js';
import { BurstHandle } from '../../../streams/rx/burst.js';
import { describeError } from '../call-site.js';
import type { Dut } from '../dut.js';
import { pluralize, countEach } from '../errors.js';
import { matchFrames } from '../match.js';
import { contentHash, payloadHash, segmentHashes, wireFramesOf } from '../watch/hashes.js';
import type { Expectations, FrameRule } from './contract.js';
import { describeDifference } from './frame-difference.js';

interface OutputFrame {
  readonly hash: string;
  readonly frame: Uint8Array;
  readonly at: number;
  readonly group?: string;
  readonly isDatagram?: boolean;
}

/** The expected and actual frames at one output of the app: a wire, or the end of its pipeline. */
class OutputRecord {
  readonly expected: OutputFrame[] = [];
  readonly seen: OutputFrame[] = [];
  /** Frames that the app gave to the driver, counted by hash. Their loss is not its fault. */
  readonly sent = new Map<string, number>();
  /** The senders of each payload that must be echoed, since a payload's hash omits addresses. */
  readonly requesters = new Map<string, Set<string>>();

  /** The frames that the app sent with a wrong checksum, by the header that has it. */
  readonly corrupt = new Map<string, OutputFrame[]>();

  sawRepeats = false;
  sawMissing = false;

  constructor(readonly verb: string) {}

  *problems(mayDrop: boolean, by: Expectations['by']): Generator<string> {
    const { expected, seen, verb } = this;
    const { verdicts, missing } = matchFrames(expected, seen);
    const withVerdict = (wanted: string): OutputFrame[] =>
      seen.filter((_, at) => verdicts[at] === wanted);
    this.sawRepeats = verdicts.includes('repeated');
    // The app is not at fault for a missing frame that it did give to the driver.
    const accountedFor = countEach(seen.map(({ hash }) => hash));
    const unsent = missing
      .map((index) => expected[index]!)
      .filter(({ hash }) => {
        const accounted = (accountedFor.get(hash) ?? 0) + 1;
        accountedFor.set(hash, accounted);
        return accounted > (this.sent.get(hash) ?? 0);
      });
    this.sawMissing = !mayDrop && unsent.length > 0;
    const misaddressed = seen.filter(
      ({ hash, frame }) => this.requesters.get(hash)?.has(endpointsOf(frame).to) === false,
    );
    const [wrong] = withVerdict('unknown');
    const candidates = missing.map((index) => expected[index]!);
    const difference =
      wrong && candidates.length > 0 ? ` ${differenceOf(wrong, candidates, by)}` : '';
    const findings: [OutputFrame[], string, string?][] = [
      ...Array.from(this.corrupt, ([header, frames]): [OutputFrame[], string] => [
        frames,
        `${verb} # with a wrong ${header} checksum, which no host would take`,
      ]),
      [misaddressed, `${verb} # to another address or port than the one that asked`],
      [withVerdict('repeated'), `${verb} # twice`],
      [withVerdict('out of order'), `${verb} # after later ones of the same flow`],
      [
        withVerdict('unknown'),
        `${verb} # that it should not have, or with the wrong bytes`,
        difference,
      ],
      [mayDrop ? [] : unsent, `never ${verb} # that it should have`],
    ];
    for (const [[first, ...others], text, detail = ''] of findings) {
      if (first === undefined) continue;
      const what = text.replace('#', pluralize(others.length + 1, 'packet'));
      const { at, frame, isDatagram } = first;
      const which = isDatagram ? `a datagram of ${frame.length} bytes` : summarize(frame);
      yield `it ${what}. The first, at ${Math.round(at)} ms: ${which}${detail && `.${detail}`}`;
    }
  }
}

export class OutputChecker {
  /** The first error that came from a wrong use of `should`, such as a callback that threw. */
  usageError: Error | undefined;
  /** True once the app has received a frame that `should.by` can compare. */
  sawComparableFrame = false;
  /** An app may pass on a wrong checksum that it was given. Its own are then not judged either. */
  #receivedWrongChecksum = false;
  readonly #should: Expectations;
  readonly #now: () => number;
  readonly #wires = new Map<Dut, OutputRecord>();
  readonly #handled: OutputRecord | undefined;
  /** A copy of each packet as received, so that it is still recognised after the app edits it. */
  readonly #asReceived = new WeakMap<Uint8Array, Uint8Array>();

  constructor(should: Expectations, duts: readonly Dut[], now: () => number) {
    this.#should = should;
    this.#now = now;
    const { forward, answer, handle } = should;
    this.#handled = handle ? new OutputRecord('handled') : undefined;
    if ((forward ?? answer) !== undefined) for (const dut of duts) this.#watchWire(dut, duts);
    for (const [index, dut] of duts.entries()) {
      dut.log.appReceived$.subscribe(({ data, queue, mss }) => {
        const frame = data.slice();
        const group = `${dut.name} ${queue} ${flowHash(frame)}`;
        this.#asReceived.set(data, frame);
        this.#receivedWrongChecksum ||= wrongChecksumIn(frame) !== undefined && mss === 0;
        this.sawComparableFrame ||= this.#hashOf(frame) !== undefined;
        this.#expect('forward', this.#wires.get(duts.at(-1 - index)!), frame, mss, group);
        this.#expect('answer', this.#wires.get(dut), frame, mss, group);
        this.#expect('handle', this.#handled, frame, 0, group);
      });
    }
  }

  handle(value: unknown): void {
    const output = this.#handled;
    if (output === undefined) return;
    for (const each of [value].flat().flatMap(unpackBurst)) {
      const { data = each, address } = Object(each) as { data?: unknown; address?: unknown };
      if (!isBytes(data)) {
        this.#noteMisuse(
          `should.handle needs packets, and the app gave a value of type ${typeof each}. Emit ` +
            'the packets themselves, or call handled(packet).',
        );
      } else if (typeof address !== 'string') {
        this.#add(output.seen, this.#asReceived.get(data) ?? data.slice());
      } else if (this.#should.by === 'payload') {
        output.seen.push({
          hash: contentHash(data),
          frame: data,
          at: this.#now(),
          isDatagram: true,
        });
      } else this.#noteMisuse("The app handles datagrams, so set should.by to 'payload'.");
    }
  }

  /** Lists wrong output. Missing frames are allowed if a NIC ended before the app caught up. */
  *problems(nicEndedEarly: boolean): Generator<string> {
    for (const output of this.#outputs)
      yield* output.problems(nicEndedEarly || this.#should.drop === true, this.#should.by);
  }

  get sawRepeats(): boolean {
    return this.#outputs.some(({ sawRepeats }) => sawRepeats);
  }

  get sawMissing(): boolean {
    return this.#outputs.some(({ sawMissing }) => sawMissing);
  }

  get expectsAny(): boolean {
    return this.#outputs.some(({ expected }) => expected.length > 0);
  }

  get #outputs(): OutputRecord[] {
    return [...this.#wires.values(), ...(this.#handled ? [this.#handled] : [])];
  }

  #watchWire(dut: Dut, duts: readonly Dut[]): void {
    const output = new OutputRecord(duts.length > 1 ? `sent, on ${dut.name},` : 'sent');
    const appHashes = new Set<string>();
    this.#wires.set(dut, output);
    dut.log.appSent$.subscribe((sent) => {
      const hash = this.#hashOf(sent.data);
      appHashes.add(sent.hash);
      if (hash !== undefined && !frameProblem(sent.data, dut.nic!.info.mtu))
        output.sent.set(hash, (output.sent.get(hash) ?? 0) + 1);
    });
    // Count only the app's own frames, since the script may send on the same NIC.
    dut.core.port.sent$.subscribe((frame) => {
      if (!appHashes.has(contentHash(frame))) return;
      this.#add(output.seen, frame);
      const header = this.#receivedWrongChecksum ? undefined : wrongChecksumIn(frame);
      if (header === undefined) return;
      if (!output.corrupt.has(header)) output.corrupt.set(header, []);
      output.corrupt.get(header)!.push({ hash: '', frame, at: this.#now() });
    });
  }

  #expect(
    name: 'forward' | 'answer' | 'handle',
    output: OutputRecord | undefined,
    frame: Uint8Array,
    mss: number,
    group: string,
  ): void {
    const rule: FrameRule | undefined = this.#should[name];
    const wanted =
      typeof rule === 'function' ? this.#callRule(name, () => rule(frame.slice())) : rule;
    if (!wanted || output === undefined) return;
    const frames = wanted === true ? [frame] : [wanted].flat();
    if (!frames.every(isBytes)) {
      this.#noteMisuse(`should.${name} must return a boolean, a frame or a list of frames.`);
      return;
    }
    const { by, forward } = this.#should;
    const isEcho = name === 'answer' && wanted === true && by === 'payload' && !forward;
    const hash = isEcho && payloadHash(frame);
    const { requesters } = output;
    if (hash)
      requesters.set(hash, (requesters.get(hash) ?? new Set()).add(endpointsOf(frame).from));
    // A packet that RSC merged is segmented again when it is sent.
    const resegment = (data: Uint8Array): Uint8Array[] =>
      mss > 0 && segmentHashes(data, mss).length > 1 ? wireFramesOf({ data, mss }) : [data];
    for (const each of frames.flatMap(resegment))
      this.#add(output.expected, each, `${group} ${flowHash(each)}`);
  }

  #add(items: OutputFrame[], frame: Uint8Array, group?: string): void {
    const hash = this.#hashOf(frame);
    if (hash !== undefined) items.push({ hash, frame, group, at: this.#now() });
  }

  #hashOf(frame: Uint8Array): string | undefined {
    const { by } = this.#should;
    if (by === undefined) return contentHash(frame);
    if (by === 'payload') return payloadHash(frame);
    const key: unknown = this.#callRule('by', () => by(frame));
    if (typeof key === 'string' || typeof key === 'number') return String(key);
    if (key !== undefined)
      this.#noteMisuse(
        `should.by must return a string, a number or nothing, not a value of type ${typeof key}.`,
      );
    return undefined;
  }

  #noteMisuse(message: string, cause?: unknown): void {
    const options = cause === undefined ? {} : { cause };
    this.usageError ??= new GvnicError('invalid-option', message, options);
  }

  #callRule<T>(name: string, call: () => T): T | undefined {
    try {
      return call();
    } catch (cause) {
      this.#noteMisuse(`should.${name} threw ${describeError(cause)}`, cause);
      return undefined;
    }
  }
}

function differenceOf(
  wrong: OutputFrame,
  candidates: OutputFrame[],
  by: Expectations['by'],
): string {
  if (typeof by === 'function')
    return `Its key is ${wrong.hash}, and the first key that was expected in vain is ${candidates[0]!.hash}.`;
  if (wrong.isDatagram) return 'No packet that it should have handled has that payload.';
  return describeDifference(
    wrong.frame,
    candidates.map(({ frame }) => frame),
    by === 'payload',
  );
}

/** Names the first header whose checksum is wrong. A fragment's transport checksum cannot be judged. */
function wrongChecksumIn(frame: Uint8Array): string | undefined {
  const { ip, ipv4, tcp, udp, icmp } = headersOf(frame);
  if (ipv4?.checksumIsRight === false) return 'IPv4';
  const transports = ip?.isFragment ? {} : { TCP: tcp, UDP: udp, ICMP: icmp };
  return Object.entries(transports).find(([, view]) => view?.checksumIsRight === false)?.[0];
}

function endpointsOf(frame: Uint8Array): { from: string; to: string } {
  const { ip, udp, tcp } = headersOf(frame);
  const { sourcePort, destinationPort } = udp ?? tcp ?? {};
  return { from: `${ip?.source} ${sourcePort}`, to: `${ip?.destination} ${destinationPort}` };
}

function unpackBurst(value: unknown): unknown[] {
  if (!(value instanceof BurstHandle)) return [value];
  return Array.from({ length: value.count }, (_, index) => value.packet(index));
}
