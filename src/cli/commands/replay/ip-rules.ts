// Parses the address rules of replay's --src-ip, --dst-ip and --map-ip flags.
import { InvalidArgumentError } from 'commander';
import { parseIpBytes } from '../../../packet/addresses.js';
import { parsePrefix, prefixHas, prefixOf, type Prefix } from '../../../packet/prefix.js';
import type { IpRule } from '../../../packet/rewrite/plan.js';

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

function containsPrefix(wide: Prefix, narrow: Prefix): boolean {
  return (
    prefixHas(wide, narrow.address) && wide.mask.every((byte, index) => byte <= narrow.mask[index]!)
  );
}

function parseRule(text: string): IpRule {
  const equals = text.indexOf('=');
  const to = checkedPrefix(text.slice(equals + 1).trim());
  if (equals < 0) return { from: prefixOf(to.address, 0), to };
  const from = checkedPrefix(text.slice(0, equals).trim());
  if (from.address.length === to.address.length) return { from, to };
  throw new InvalidArgumentError(`Both sides of ${text} must be IPv4, or both IPv6.`);
}

function checkedPrefix(text: string): Prefix {
  const prefix = parsePrefix(text);
  if (prefix) return prefix;
  const address = parseIpBytes(text.replace(/\/\d+$/, ''));
  throw new InvalidArgumentError(
    address
      ? `The prefix of ${text} can be /${address.length * 8} at most.`
      : `'${text}' is no IP address or prefix. Write 10.0.0.5, fd00::5, or FROM=TO like 10.0.0.0/8=172.16.0.0/16.`,
  );
}
