import { checkKeys } from '../util/checks.js';
import { GvnicError, toError } from '../util/errors.js';
import { tooDeepAt } from '../util/json-depth.js';
import { checkFault, type Fault } from './faults.js';
import { resolveSpec, type ModelDeviceOptions } from './options.js';

/** The contents of a scenario file: device options, and faults to inject. */
export interface ScenarioFile {
  /** The model's options. The object is empty if the file has none. */
  readonly device: ModelDeviceOptions;
  /** The faults to pass to `model.fault`. */
  readonly faults: readonly Fault[];
}

const VERSION = 1;
const MAX_BYTES = 1024 * 1024;
const MAX_DEPTH = 32;
/** Characters kept at each end of a long error message. The middle can only be quoted input. */
const KEPT_CHARACTERS = 400;

/**
 * Parses and checks a scenario file, as `gvnic serve --scenario` does. The file is JSON of at most
 * 1 MiB, nested at most 32 deep, in UTF-8 or in UTF-16 with a byte-order mark.
 *
 * Throws `bad-scenario` if the file is not valid. The message calls the file `name` (default: "the
 * scenario").
 */
export function parseScenario(bytes: Uint8Array, name = 'the scenario'): ScenarioFile {
  const badScenario = (place: string, problem: string, options?: ErrorOptions): GvnicError =>
    new GvnicError('bad-scenario', `${name}${place}: ${problem}`, options);
  const withLocation = <T>(place: string, task: () => T): T => {
    try {
      return task();
    } catch (cause) {
      throw badScenario(place, shorten(toError(cause).message), { cause });
    }
  };
  const text = withLocation('', () => decode(bytes));
  const deep = tooDeepAt(text, MAX_DEPTH);
  if (deep !== undefined) {
    const problem = `lists and objects may be nested at most ${MAX_DEPTH} deep. Check the brackets.`;
    throw badScenario(`, ${lineAndColumn(text, deep)}`, problem);
  }
  const broken = firstSyntaxError(text);
  if (broken !== undefined) {
    const found =
      broken < text.length ? `did not expect ${JSON.stringify(text[broken])}` : 'it ends too soon';
    throw badScenario(`, ${lineAndColumn(text, broken)}`, `this is not valid JSON: ${found}.`);
  }

  const { device = {}, faults = [] } = withLocation('', () => {
    const file = expectObject(JSON.parse(text));
    if (file.version !== VERSION) {
      throw new Error(
        `it needs "version": ${VERSION}, the only one that this gvnic reads, and has ${JSON.stringify(file.version) ?? 'none'}.`,
      );
    }
    checkKeys('A scenario', file, ['version', 'device', 'faults']);
    return file;
  });
  withLocation(', in device', () => resolveSpec(expectObject(device)));
  if (!Array.isArray(faults)) throw badScenario(', in faults', 'this must be a list.');
  faults.forEach((fault: Fault, index) =>
    withLocation(`, in faults[${index}]`, () => checkFault(fault)),
  );
  return { device: device as ModelDeviceOptions, faults: faults as Fault[] };
}

function lineAndColumn(text: string, index: number): string {
  const lines = text.slice(0, index).split('\n');
  return `line ${lines.length}, column ${lines.at(-1)!.length + 1}`;
}

function shorten(message: string): string {
  if (message.length <= 2 * KEPT_CHARACTERS) return message;
  return `${message.slice(0, KEPT_CHARACTERS)}…${message.slice(-KEPT_CHARACTERS)}`;
}

function decode(bytes: Uint8Array): string {
  if (bytes.length > MAX_BYTES) throw new Error(`a scenario has at most ${MAX_BYTES} bytes.`);
  const mark = ((bytes[0] ?? 0) << 8) | (bytes[1] ?? 0);
  return new TextDecoder(
    mark === 0xfffe ? 'utf-16le' : mark === 0xfeff ? 'utf-16be' : 'utf-8',
  ).decode(bytes);
}

function expectObject(value: unknown): Record<string, unknown> {
  if (typeof value === 'object' && value !== null && !Array.isArray(value))
    return value as Record<string, unknown>;
  throw new Error('this must be an object.');
}

/** `JSON.parse` does not always give a position, so search for the longest valid prefix. */
function firstSyntaxError(text: string): number | undefined {
  const parseError = (length: number): string | undefined => {
    try {
      JSON.parse(text.slice(0, length));
      return undefined;
    } catch (error) {
      return toError(error).message;
    }
  };
  const isValidPrefix = (length: number): boolean => {
    const message = parseError(length);
    return (
      message === undefined ||
      message.includes('end of') ||
      Number(/position (\d+)/.exec(message)?.[1]) >= length
    );
  };
  if (parseError(text.length) === undefined) return undefined;
  let [good, bad] = [0, text.length + 1];
  while (bad - good > 1) {
    const middle = (good + bad) >> 1;
    if (isValidPrefix(middle)) good = middle;
    else bad = middle;
  }
  return good;
}
