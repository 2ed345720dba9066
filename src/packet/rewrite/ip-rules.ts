// Parses and applies the address rules of replay's --src-ip, --dst-ip and --map-ip flags.
import { InvalidArgumentError } from 'commander';
import { parseIpBytes } from '../addresses.js';

interface MaskedAddress {
  /** The address: 4 bytes for IPv4, or 16 for IPv6. */
  readonly address: Uint8Array;
  readonly mask: Uint8Array;
}

/** A rule that rewrites addresses within `from`. The prefix `to` replaces their leading bits. */
export interface IpRule {
  readonly from: MaskedAddress;
  readonly to: MaskedAddress;
}

/** Parses a comma-separated list of ADDRESS or FROM=TO, and appends it to the `earlier` rules. */
export function parseIpRules(text: string, earlier: readonly IpRule[] = []): IpRule[] {
  const rules = [...earlier];
  for (const item of text.split(',')) {
    const rule = parseRule(item);
    if (rules.some(({ from }) => containsPrefix(from, rule.from))) {
      throw new InvalidArgumentError(
        `${item} would never apply, since an earlier rule takes all its addresses. Put the narrower rule first.`,
      );
    }
    rules.push(rule);
  }
  return rules;
}

/**
 * Parses the rules of --map-ip, which must all be FROM=TO. A lone address would give every packet
 * the same source and destination.
 */
export function parseIpMaps(text: string, earlier: readonly IpRule[] = []): IpRule[] {
  if (text.split(',').every((item) => item.includes('='))) return parseIpRules(text, earlier);
  throw new InvalidArgumentError(
    'It must be FROM=TO, like 10.0.0.0/8=172.16.0.0/16. For one fixed address, use --src-ip or --dst-ip.',
  );
}

/** Rewrites the address of `length` bytes at `at` by the first rule that matches it. */
export function applyRules(
  rules: readonly IpRule[],
  bytes: Uint8Array,
  at: number,
  length: number,
): void {
  for (const { from, to } of rules) {
    if (from.address.length !== length || !containsAddress(from, bytes, at)) continue;
    for (let index = 0; index < length; index++) {
      const mask = to.mask[index]!;
      bytes[at + index] = (bytes[at + index]! & ~mask) | (to.address[index]! & mask);
    }
    return;
  }
}

function containsAddress({ address, mask }: MaskedAddress, bytes: Uint8Array, at: number): boolean {
  for (let index = 0; index < mask.length; index++) {
    if ((bytes[at + index]! ^ address[index]!) & mask[index]!) return false;
  }
  return true;
}

function containsPrefix(wide: MaskedAddress, narrow: MaskedAddress): boolean {
  return (
    wide.mask.length === narrow.mask.length &&
    wide.mask.every((byte, index) => byte <= narrow.mask[index]!) &&
    containsAddress(wide, narrow.address, 0)
  );
}

function parseRule(text: string): IpRule {
  const equals = text.indexOf('=');
  const to = parsePrefix(text.slice(equals + 1).trim());
  if (equals < 0) return { from: { ...to, mask: new Uint8Array(to.mask.length) }, to };
  const from = parsePrefix(text.slice(0, equals).trim());
  if (from.address.length === to.address.length) return { from, to };
  throw new InvalidArgumentError(`Both sides of ${text} must be IPv4, or both IPv6.`);
}

function parsePrefix(text: string): MaskedAddress {
  const [, host, length] = /^([^/]*)(?:\/(\d+))?$/.exec(text) ?? [];
  const address = parseIpBytes(host);
  if (address === undefined) {
    throw new InvalidArgumentError(
      `'${text}' is no IP address or prefix. Write 10.0.0.5, fd00::5, or FROM=TO like 10.0.0.0/8=172.16.0.0/16.`,
    );
  }
  const most = address.length * 8;
  const bits = Number(length ?? most);
  if (bits > most) throw new InvalidArgumentError(`The prefix of ${text} can be /${most} at most.`);
  const mask = address.map((_, index) => 0xff00 >> Math.min(Math.max(bits - index * 8, 0), 8));
  return { address, mask };
}
