// Packet filters in tcpdump's language. libpcap compiles an expression to classic BPF, program.ts
// validates the program, and generate.ts or interpret.ts runs it.
import { invalidOption } from '../../util/checks.js';
import { GvnicError } from '../../util/errors.js';
import { pcapCompile } from '../../platform/os/pcap-compile.js';
import { frameBytesOf, type FrameLike } from '../headers.js';
import { generateMatcher } from './generate.js';
import { MAX_INSTRUCTIONS, type FilterProgram } from './instructions.js';
import { interpretingMatcher } from './interpret.js';
import { compileExpression } from './link.js';
import { checkProgram, isProgramText, parseProgram } from './program.js';

/** A filter for Ethernet frames. Neither function allocates, and both can be called unbound. */
export interface CompiledFilter {
  /**
   * Returns whether a frame matches. If a capture's snap length cut the frame, `len` in the filter
   * means the frame's `originalLength`.
   */
  readonly matches: (frame: FrameLike) => boolean;
  /**
   * Returns whether the frame of `length` bytes at `offset` matches, and reads nothing outside that
   * range. Throws `invalid-frame` if the range is not within `bytes`.
   */
  readonly matchesAt: (bytes: Uint8Array, offset: number, length: number) => boolean;
  /**
   * The filter as a classic BPF program. `compileFilter({ program })` rebuilds the filter on any
   * thread, without libpcap.
   */
  readonly program: FilterProgram;
}

/**
 * A packet filter in any form: an expression such as `udp port 53`, the text that `tcpdump -ddd`
 * prints, a classic BPF program, or a compiled filter.
 */
export type FilterSource =
  | string
  | FilterProgram
  | CompiledFilter
  | { readonly program: FilterProgram };

/** A bare program is checked as Linux would check it, and this is the longest that Linux accepts. */
const LINUX_LIMIT = 4096;

const compiled = new WeakSet<object>();

/**
 * Compiles a filter in tcpdump's language. An expression needs libpcap, and a BPF program does not.
 * libpcap blocks while it resolves host names, so prefer addresses.
 *
 * Throws `invalid-option` for a bad filter, and `unsupported` for an expression if libpcap is
 * missing.
 *
 * @example
 * const dns = compileFilter('udp port 53');
 * if (dns.matches(packet)) console.log(summarize(packet));
 */
export function compileFilter(source: FilterSource): CompiledFilter {
  if (compiled.has(source as object)) return source as CompiledFilter;
  const isBare = Array.isArray(source) || (typeof source === 'string' && isProgramText(source));
  const program = checkProgram(instructionsOf(source), isBare ? LINUX_LIMIT : MAX_INSTRUCTIONS);
  const run = generateMatcher(program) ?? interpretingMatcher(program);
  const filter: CompiledFilter = Object.freeze({
    matches(frame: FrameLike): boolean {
      const bytes = frameBytesOf(frame);
      const { originalLength = bytes.length } = frame as { originalLength?: number };
      return run(bytes, 0, bytes.length, originalLength);
    },
    matchesAt(bytes: Uint8Array, offset: number, length: number): boolean {
      if (offset >>> 0 === offset && length >>> 0 === length && offset + length <= bytes?.length)
        return run(bytes, offset, length, length);
      throw new GvnicError(
        'invalid-frame',
        'matchesAt takes a Uint8Array, and the offset and length of a frame that lies within it.',
      );
    },
    program,
  });
  compiled.add(filter);
  return filter;
}

export function isFilterSource(value: unknown): value is FilterSource {
  return (
    typeof value === 'string' ||
    Array.isArray(value) ||
    Array.isArray((value as Partial<CompiledFilter> | null | undefined)?.program)
  );
}

function instructionsOf(source: FilterSource): readonly unknown[] {
  if (!isFilterSource(source)) {
    const expected =
      "an expression such as 'udp port 53', a program, or what compileFilter returns";
    throw invalidOption(
      'A filter',
      source && typeof source === 'object' ? 'object' : source,
      expected,
    );
  }
  if (typeof source !== 'string') return 'program' in source ? source.program : source;
  if (isProgramText(source)) return parseProgram(source);
  return compileExpression(source, pcapCompile);
}
