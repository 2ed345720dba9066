// Tells a filter from a file name by its words alone, so that libpcap need not be installed.
import { UsageError } from '../../shared/errors.js';

const setOf = (words: string): Set<string> => new Set(words.split(/\s+/));

/** Keywords that are a complete filter by themselves, such as `tcp`. */
const WHOLE_FILTERS = setOf(`tcp udp sctp icmp icmp6 igmp igrp pim vrrp carp ah esp ip ip6 arp rarp
  vlan mpls llc stp pppoed pppoes geneve vxlan broadcast multicast inbound outbound
  isis esis iso clnp ipx atalk aarp decnet netbeui`);
/** Keywords that start a filter and need more words after them, such as `port`. */
const FILTER_PREFIXES = setOf(
  'host net port portrange src dst ether link proto protochain gateway less greater len not',
);
const CAPTURE_NAME = /\.(p?cap(ng)?|dmp)(\.\w+)?$|\.gz$/i;
/** Comparison and logic operators, rare in file names. They match Wireshark filters too. */
const OPERATOR = /[<>]|[=!]=|&&|\|\|/;

export function looksLikeFilter(text: string): boolean {
  if (CAPTURE_NAME.test(text)) return false;
  const [, first = '', rest = ''] =
    /^[\s(!]*([a-z\d]+)([\s[)(<>=!&|][^]*)?$/.exec(text.toLowerCase()) ?? [];
  const isProgram = /^\d+\s*[,\n]\s*\d+ \d+ /.test(text);
  return (
    isProgram ||
    OPERATOR.test(text) ||
    WHOLE_FILTERS.has(first) ||
    (FILTER_PREFIXES.has(first) && rest.trim() !== '')
  );
}

interface OperandFlags {
  readonly write?: string | undefined;
  readonly read?: string;
  readonly filter?: string;
}

/**
 * Splits the operands into an output file and a filter, as in `out.pcap udp port 53` or `udp port
 * 53 out.pcap`. With -w or -r, every operand belongs to the filter.
 */
export function splitOperands(
  operands: readonly string[],
  { write, read, filter }: OperandFlags,
): { file: string | undefined; filter: string | undefined } {
  const words = [...operands];
  let file = write;
  if (write === undefined && read === undefined && words.length > 0) {
    if (!looksLikeFilter(words.join(' ')) && !looksLikeFilter(words.slice(0, -1).join(' ')))
      file = words.shift();
    else if (CAPTURE_NAME.test(words.at(-1)!) || words.at(-1) === '-')
      file = looksLikeFilter(words.slice(0, -1).join(' ')) ? words.pop() : words.shift();
  }
  if (file === '' || read === '') throw new UsageError('A file name cannot be empty.');
  if (write !== undefined && /^-./.test(write))
    throw new UsageError(
      `-w needs a file's name, and ${write} looks like a flag. For a file of that name, write ./${write}`,
    );
  const stray = words.find((word) => CAPTURE_NAME.test(word));
  if (stray !== undefined)
    throw new UsageError(
      `${stray} is no part of a filter. Name one file to read with -r, and one to write with -w.`,
    );
  if (words.length === 0) return { file, filter };
  if (filter !== undefined)
    throw new UsageError(
      `'${words.join(' ')}' reads as a second filter. Put it all in --filter, or name a file with -w.`,
    );
  return { file, filter: words.join(' ') };
}
