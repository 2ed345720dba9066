// Compares the app's output with the output that `should` expects for the packets it received.
import { isBytes } from '../../../util/bytes.js';
import { GvnicError } from '../../../util/errors.js';
import { frameProblem } from '../../../hw/datapath/frames.js';
import { flowHash } from '../../../packet/flow-hash.js';
import { headersOf } from '../../../packet/headers.js';
import { BurstHandle } from '../../../streams/rx/burst.js';
import { describeError } from '../call-site.js';
import type { Dut } from '../dut.js';
import { contentHash, payloadHash, segmentHashes, wireFramesOf } from '../watch/hashes.js';
import type { ReceivedPacket } from '../watch/nic-log.js';
import { addresseesOfAnswer, ForwardedFlows, type Addressees } from './addressees.js';
import { BacklogDetector } from './backlog-detector.js';
import type { Arrival, Expectations, FrameRule } from './contract.js';
import { OutputRecord, type OutputFrame } from './output-record.js';

/** A frame that reached the app. Frames of one `group` must come out in order. */
interface Input {
  readonly frame: Uint8Array;
  readonly mss: number;
  readonly arrival: Arrival;
  readonly group: string;
}

export class OutputChecker {
  /** The first error that came from a wrong use of `should`, such as a callback that threw. */
  usageError: Error | undefined;
  /** True once the app has received a frame that `should.by` can compare. */
  sawComparableFrame = false;
  /** An app may pass on a wrong checksum that it was given. Its own are then not judged either. */
  #receivedWrongChecksum = false;
  #receivedJunk = false;
  #callsHandled = false;
  readonly #should: Expectations;
  readonly #duts: readonly Dut[];
  readonly #backlog: BacklogDetector | undefined;
  /** The flows that the app forwarded to each NIC from the other. */
  readonly #forwardedTo = new Map<Dut, ForwardedFlows>();
  readonly #now: () => number;
  readonly #wires = new Map<Dut, OutputRecord>();
  readonly #handled: OutputRecord | undefined;
  /** A copy of each packet as received, so that it is still recognised after the app edits it. */
  readonly #asReceived = new WeakMap<Uint8Array, Uint8Array>();

  constructor(should: Expectations, duts: readonly Dut[], now: () => number) {
    this.#should = should;
    this.#now = now;
    this.#duts = duts;
    this.#handled = should.handle ? new OutputRecord('handled') : undefined;
    // An app that may drop packets can have a bounded queue that the kit knows nothing of.
    this.#backlog = should.drop ? undefined : new BacklogDetector(duts);
    for (const dut of duts) {
      if (duts.length > 1) this.#forwardedTo.set(dut, new ForwardedFlows());
      this.#watchWire(dut);
      dut.log.appReceived$.subscribe((packet) => this.#noteReceived(dut, packet));
    }
  }

  /** Takes a value of the app's stream. An app that calls `handled` may emit what it likes. */
  emit(value: unknown): void {
    const { data = value } = Object([value].flat()[0]) as { data?: unknown };
    if (!this.#callsHandled || isBytes(data) || value instanceof BurstHandle) this.#record(value);
  }

  handle(value: unknown): void {
    this.#callsHandled = true;
    this.#record(value);
  }

  #record(value: unknown): void {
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
        const seen = this.#add(output.seen, this.#asReceived.get(data) ?? data.slice());
        if (seen) this.#backlog?.noteOutput(seen.hash, seen.at);
      } else if (this.#should.by === 'payload') {
        const [hash, at, isAfterJunk] = [contentHash(data), this.#now(), this.#receivedJunk];
        output.seen.push({ hash, frame: data, at, isDatagram: true, isAfterJunk });
        this.#backlog?.noteOutput(hash, at);
      } else this.#noteMisuse("The app handles datagrams, so set should.by to 'payload'.");
    }
  }

  get backlogProblems(): string[] {
    return this.#backlog?.problem ? [this.#backlog.problem] : [];
  }

  /** Lists wrong output. Missing frames are allowed if a NIC ended before the app caught up. */
  *problems(nicEndedEarly: boolean): Generator<string> {
    const mayDrop = nicEndedEarly || this.#should.drop === true;
    const until = mayDrop
      ? Infinity
      : Math.max(...this.#duts.map(({ log }) => log.lookupsFailUntil));
    for (const output of this.#outputs) yield* output.problems(until, this.#should.by);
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

  #noteReceived(dut: Dut, { hash, data, queue, mss }: ReceivedPacket & { data: Uint8Array }): void {
    const frame = data.slice();
    this.#asReceived.set(data, frame);
    if (dut.log.junk.has(hash)) {
      this.#receivedJunk = true;
      return;
    }
    const other = this.#duts.find((each) => each !== dut) ?? dut;
    const clients = other === dut ? [] : this.#forwardedTo.get(dut)!.clientsOf(frame);
    this.#forwardedTo.get(other)?.noteReceived(frame);
    const arrival = { on: dut.name as Arrival['on'], isReply: clients?.length !== 0 };
    const input = { frame, mss, arrival, group: `${dut.name} ${queue} ${flowHash(frame)}` };
    this.#receivedWrongChecksum ||= wrongChecksumIn(frame) !== undefined && mss === 0;
    this.sawComparableFrame ||= this.#hashOf(frame) !== undefined;
    const [back, onward] = [this.#wires.get(dut), this.#wires.get(other)];
    this.#expect('forward', onward, input, () => (arrival.isReply ? clients : undefined));
    this.#expect('answer', back, input, (expected) => addresseesOfAnswer(frame, expected));
    this.#expect('handle', this.#handled, { ...input, mss: 0 });
  }

  #watchWire(dut: Dut): void {
    const output = new OutputRecord(this.#duts.length > 1 ? `sent, on ${dut.name},` : 'sent');
    const { forward, answer, by } = this.#should;
    const compares = (forward ?? answer) !== undefined;
    const appHashes = new Set<string>();
    this.#wires.set(dut, output);
    dut.log.appSent$.subscribe((sent) => {
      appHashes.add(sent.hash);
      this.#forwardedTo.get(dut)?.noteForwarded(sent.data);
      const hash = compares ? this.#hashOf(sent.data) : undefined;
      if (hash === undefined || frameProblem(sent.data, dut.nic!.info.mtu)) return;
      output.sent.set(hash, (output.sent.get(hash) ?? 0) + 1);
      this.#backlog?.noteOutput(hash, this.#now());
    });
    // Count only the app's own frames, since the script may send on the same NIC.
    dut.core.port.sent$.subscribe((frame) => {
      if (!appHashes.has(contentHash(frame))) return;
      const seen = compares ? this.#add(output.seen, frame) : undefined;
      if (this.#receivedJunk) return;
      const asker = seen && by && output.addressees.check(seen.hash, frame);
      if (asker) output.misaddressed.push({ ...seen, asker });
      const header = this.#receivedWrongChecksum ? undefined : wrongChecksumIn(frame);
      if (header === undefined) return;
      if (!output.corrupt.has(header)) output.corrupt.set(header, []);
      output.corrupt.get(header)!.push({ hash: '', frame, at: this.#now() });
    });
  }

  #expect(
    name: 'forward' | 'answer' | 'handle',
    output: OutputRecord | undefined,
    { frame, mss, arrival, group }: Input,
    addresseesOf?: (expected: Uint8Array) => Addressees,
  ): void {
    const rule: FrameRule | undefined = this.#should[name];
    const wanted =
      typeof rule === 'function' ? this.#callRule(name, () => rule(frame.slice(), arrival)) : rule;
    if (!wanted || output === undefined) return;
    const frames = wanted === true ? [frame] : [wanted].flat();
    if (!frames.every(isBytes)) {
      this.#noteMisuse(`should.${name} must return a boolean, a frame or a list of frames.`);
      return;
    }
    // A packet that RSC merged is segmented again when it is sent.
    const resegment = (data: Uint8Array): Uint8Array[] =>
      mss > 0 && segmentHashes(data, mss).length > 1 ? wireFramesOf({ data, mss }) : [data];
    for (const each of frames.flatMap(resegment)) {
      const expected = this.#add(output.expected, each, `${group} ${flowHash(each)}`);
      if (expected === undefined) continue;
      this.#backlog?.noteExpected(expected.hash, expected.at);
      if (this.#should.by && addresseesOf) output.addressees.add(expected.hash, addresseesOf(each));
    }
  }

  #add(items: OutputFrame[], frame: Uint8Array, group?: string): OutputFrame | undefined {
    const hash = this.#hashOf(frame);
    if (hash === undefined) return undefined;
    items.push({ hash, frame, group, at: this.#now(), isAfterJunk: this.#receivedJunk });
    return items.at(-1);
  }

  #hashOf(frame: Uint8Array): string | undefined {
    const { by } = this.#should;
    if (by === undefined) return contentHash(frame);
    if (by === 'payload') return payloadHash(frame);
    // The user's function need not cope with junk that the app passes on.
    const key: unknown = this.#callRule('by', () => by(frame), this.#receivedJunk);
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

  #callRule<T>(name: string, call: () => T, mayThrow = false): T | undefined {
    try {
      return call();
    } catch (cause) {
      if (!mayThrow) this.#noteMisuse(`should.${name} threw ${describeError(cause)}`, cause);
      return undefined;
    }
  }
}

/** Names the first header whose checksum is wrong. A fragment's transport checksum cannot be judged. */
function wrongChecksumIn(frame: Uint8Array): string | undefined {
  const { ip, ipv4, tcp, udp, icmp } = headersOf(frame);
  if (ipv4?.checksumIsRight === false) return 'IPv4';
  const transports = ip?.isFragment ? {} : { TCP: tcp, UDP: udp, ICMP: icmp };
  return Object.entries(transports).find(([, view]) => view?.checksumIsRight === false)?.[0];
}

function unpackBurst(value: unknown): unknown[] {
  if (!(value instanceof BurstHandle)) return [value];
  return Array.from({ length: value.count }, (_, index) => value.packet(index));
}
