// The values of --src-ip, --dst-ip and --map-ip.
import { InvalidArgumentError } from 'commander';
import { parseIp } from '../addresses.js';

interface Prefix {
  /** 4 or 16 bytes. */
  readonly address: Uint8Array;
  readonly mask: Uint8Array;
}

/** An address within `from` takes the bits that `to` has under its mask, and keeps the others. */
export interface IpRule {
  readonly from: Prefix;
  readonly to: Prefix;
}

/** Parses ADDRESS or FROM=TO, several with commas, and adds them to the flag's earlier values. */
export function ipRules(text: string, earlier: readonly IpRule[] = []): IpRule[] {
  const rules = [...earlier];
  for (const item of text.split(',')) {
    const rule = parseRule(item);
    if (rules.some(({ from }) => covers(from, rule.from))) {
      throw new InvalidArgumentError(
        `${item} would never apply, since an earlier rule takes all its addresses. Put the narrower rule first.`,
      );
    }
    rules.push(rule);
  }
  return rules;
}

/** The same without a lone address, which would make each packet's two ends one. */
export function ipMaps(text: string, earlier: readonly IpRule[] = []): IpRule[] {
  if (text.split(',').every((item) => item.includes('='))) return ipRules(text, earlier);
  throw new InvalidArgumentError(
    'It must be FROM=TO, like 10.0.0.0/8=172.16.0.0/16. For one fixed address, use --src-ip or --dst-ip.',
  );
}

/** Applies the first rule that takes the address of `length` bytes at `at`. */
export function applyRules(
  rules: readonly IpRule[],
  bytes: Uint8Array,
  at: number,
  length: number,
): void {
  for (const { from, to } of rules) {
    if (from.address.length !== length || !holds(from, bytes, at)) continue;
    for (let index = 0; index < length; index++) {
      const mask = to.mask[index]!;
      bytes[at + index] = (bytes[at + index]! & ~mask) | (to.address[index]! & mask);
    }
    return;
  }
}

function holds({ address, mask }: Prefix, bytes: Uint8Array, at: number): boolean {
  for (let index = 0; index < mask.length; index++) {
    if ((bytes[at + index]! ^ address[index]!) & mask[index]!) return false;
  }
  return true;
}

function covers(wide: Prefix, narrow: Prefix): boolean {
  return (
    wide.mask.length === narrow.mask.length &&
    wide.mask.every((byte, index) => byte <= narrow.mask[index]!) &&
    holds(wide, narrow.address, 0)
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

function parsePrefix(text: string): Prefix {
  const [, host, length] = /^([^/]*)(?:\/(\d+))?$/.exec(text) ?? [];
  const address = parseIp(host);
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
