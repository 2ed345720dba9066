// A long expression is compiled in parts. It must select what libpcap selects when given it whole.
import fc from 'fast-check';
import { buildArp, buildTcp, buildUdp, compileFilter } from 'gvnic/packet';
import { describe, expect, test } from 'vitest';
import { noLibpcap } from '../../support/filters.js';
import { range } from '../../support/frames.js';

const end = (ip, port = 1) => ({ mac: '02:00:00:00:00:01', ip, port });
const udpFrom = (ip, more = {}) =>
  buildUdp({ from: end(ip), to: end(ip.includes(':') ? '::9' : '9.9.9.9'), ...more });
const v4 = (n) => `10.0.${n >> 8}.${n & 255}`;
const v6 = (n) => `2001:db8::${n.toString(16)}`;

describe.skipIf(noLibpcap)('a long filter (needs libpcap)', () => {
  test.each([
    ['host a or host b', v4, (list) => list.map((each) => `host ${each}`).join(' or '), true],
    ['host a or b', v6, (list) => `host ${list.join(' or ')}`, true],
    ['host (a || b)', v4, (list) => `udp and src or dst host (${list.join('||')})`, true],
    ['not (a or b)', v4, (list) => `not (host ${list.join(' or ')})`, false],
    ['not a and not b', v6, (list) => `not src ${list.join(' and not ')}`, false],
    [
      '((a or b) or c)',
      v4,
      (list) => list.map((each) => `host ${each}`).reduce((all, each) => `(${all} or ${each})`),
      true,
    ],
  ])('of 600 hosts, as %s, finds each one', (_, address, write, isListed) => {
    const filter = compileFilter(write(range(600).map(address)));
    const copy = compileFilter(JSON.parse(JSON.stringify({ program: filter.program })));
    const verdicts = range(610).map((n) => copy.matches(udpFrom(address(n))));
    expect(verdicts).toEqual(range(610).map((n) => n < 600 === isListed));
  });

  test('keeps the offsets that vlan has moved', () => {
    const list = `(host ${range(100).map(v4).join(' or ')})`;
    const { matches } = compileFilter(`${list} or (vlan and ${list})`);
    expect(
      [[99], [99, 5], [100], [100, 5]].map(([n, vlan]) => matches(udpFrom(v4(n), { vlan }))),
    ).toEqual([true, true, false, false]);
  });

  test('selects as its short core does, when padded with terms that never match', () => {
    const frames = [1, 2, 3]
      .flatMap((n) => [
        udpFrom(v4(n)),
        udpFrom(v4(n), { vlan: n }),
        udpFrom(v6(n)),
        buildTcp({
          from: end(v4(n), n + 1),
          to: end(v4(n + 1), 80),
          vlan: n === 3 ? 1 : undefined,
        }),
        buildArp({ operation: 'request', from: end(v4(n)), to: end(v4(9)) }),
      ])
      .map((frame) => Uint8Array.of(...frame, ...new Uint8Array(80)));
    const simple = fc.constantFrom(
      'tcp',
      'udp',
      'ip6',
      'vlan',
      'vlan 1',
      'less 130',
      '(ip[9] & 1) = 1',
      'host 10.0.0.1',
      'src or dst net 10.0.0.2/31',
      'port 2 or 80',
      'src 10.0.0.2 or not 10.0.0.3 or arp',
      'tcp src port (2 or 3)',
      'port 3 or (host 10.0.0.2) or 4',
      'host not (10.0.0.1 and !10.0.0.2)',
    );
    const { expression } = fc.letrec((tie) => ({
      expression: fc.oneof(
        { maxDepth: 3 },
        simple,
        fc
          .tuple(
            tie('expression'),
            fc.constantFrom(' and ', ' or ', '&&', ' or not '),
            tie('expression'),
          )
          .map((parts) => parts.join('')),
        fc
          .tuple(fc.constantFrom('', 'not ', '! not '), tie('expression'))
          .map(([not, inner]) => `${not}(${String(inner)})`),
      ),
    }));
    // A group of its own changes no qualifier, and forces a cut wherever it stands.
    const padding = ` or (ether proto ${range(33, 0x7000).join(' or ')}) or `;
    let compared = 0;
    fc.assert(
      fc.property(expression, (core) => {
        const padded = core.replaceAll(/(?<!src) or /g, padding);
        fc.pre(
          padded !== core && !/\([^()]* or [^()]*\)/.test(core.match(/port \(.*?\)/)?.[0] ?? ''),
        );
        let short;
        try {
          short = compileFilter(core);
        } catch {
          return;
        }
        compared++;
        expect(frames.map(compileFilter(padded).matches)).toEqual(frames.map(short.matches));
      }),
      { seed: 27, numRuns: 80 },
    );
    expect(compared).toBeGreaterThan(50);
  });

  test.each([
    ['10,000 hosts', `host ${range(10_000).map(v6).join(' or ')}`, /10000 terms.*in a Set/],
    [
      'a long sum',
      `${range(5000)
        .map((n) => `ip[${n}]`)
        .join('+')} = 1`,
      /terms has over 256 words/,
    ],
    [
      'deep nesting',
      `${range(3000)
        .map((n) => `port ${n} ${n % 2 ? 'or' : 'and'} (`)
        .join('')}tcp${')'.repeat(3000)}`,
      /more than 1000 deep/,
    ],
    [
      'hosts in Geneve',
      `geneve and host (${range(300).map(v4).join(' or ')})`,
      /with geneve.*decapsulate/,
    ],
    ['a stray parenthesis', `host ${range(50).map(v4).join(' or ')})`, /syntax error at character/],
    ['a wrong term', `host ${range(50).map(v4).join(' or ')} or port 99999`, /libpcap refused/],
  ])('is refused for %s', (_, expression, message) => {
    expect(() => compileFilter(expression)).toThrow(
      expect.objectContaining({ code: 'invalid-option', message: expect.stringMatching(message) }),
    );
  });
});
