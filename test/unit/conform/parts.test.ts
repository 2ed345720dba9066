// The parts of `gvnic conform` that need no guest.
import { buildEcho, buildUdp, headersOf } from 'gvnic/packet';
import { quirks, type Quirk } from 'gvnic/model';
import { describe, expect, test } from 'vitest';
import { GATEWAY, GUEST } from '../../../src/devtools/conform/addresses.js';
import { chooseCases } from '../../../src/devtools/conform/cases.js';
import { checkChecksums } from '../../../src/devtools/conform/checks/checksums.js';
import { answerDhcp } from '../../../src/devtools/conform/dhcp-server.js';
import { Probes, protocols, type Probe } from '../../../src/devtools/conform/probes.js';
import { narrowQuirks } from '../../../src/devtools/conform/quirk-search.js';
import { decodeServerMessage, encodeClientMessage } from '../../../src/host/dhcp/message.js';

test('a word chooses a case, a format, a subject or a quirk', () => {
  const names = (...words: string[]) => chooseCases(words).map(({ name }) => name);
  expect(names()).toHaveLength(34);
  expect(names('dqo-rda')).toEqual(names().filter((name) => name.startsWith('dqo-rda/')));
  expect(names('ring-wrap')).toHaveLength(4);
  expect(names('dqo-qpl/late-link', 'gqi-qpl/start')).toEqual([
    'gqi-qpl/start',
    'dqo-qpl/late-link',
  ]);
  expect(chooseCases(['slow-start'])[0].device.quirks).toEqual(['slow-start']);
  expect(() => names('gqi-qpl', '')).toThrow("No case is named ''");
});

describe('narrowing quirks', () => {
  async function narrow(isFatal: (chosen: readonly Quirk[]) => boolean, suspects: Quirk[] = []) {
    const tried: (readonly Quirk[])[] = [];
    const found = await narrowQuirks(quirks, suspects, async (chosen) => {
      tried.push(chosen);
      return isFatal(chosen);
    });
    const cleared = tried.filter((chosen) => !isFatal(chosen)).flat();
    expect([...cleared, ...found.filter(({ length }) => length === 1).flat()].sort()).toEqual(
      [...quirks].sort(),
    );
    return { found, boots: tried.length };
  }

  test.each(quirks)('%s is found in at most 10 boots, or 2 as a suspect', async (quirk) => {
    const isFatal = (chosen) => chosen.includes(quirk);
    const { found, boots } = await narrow(isFatal);
    expect(found).toEqual([[quirk]]);
    expect(boots).toBeLessThanOrEqual(10);
    expect(await narrow(isFatal, [quirk])).toEqual({ found, boots: 2 });
  });

  test('two causes are both found, and a wrong suspect is cleared', async () => {
    const isFatal = (chosen) => chosen.includes('slow-start') || chosen.includes('late-link');
    const { found } = await narrow(isFatal, ['reset-echoes']);
    expect(found).toEqual([['slow-start'], ['late-link']]);
  });

  test('quirks that fail only together are reported as a group', async () => {
    const pair = ['pfn-reads-zero', 'slow-start'];
    const { found } = await narrow((chosen) =>
      pair.every((each) => chosen.includes(each as Quirk)),
    );
    expect(found).toEqual([expect.arrayContaining(pair)]);
  });
});

describe.each(protocols)('a %s answer', (protocol) => {
  function answerTo({ frame }: Probe, edit = (payload: Uint8Array) => payload): Uint8Array {
    const { icmp, udp } = headersOf(frame);
    const payload = edit(icmp?.echo.payload ?? udp.payload);
    return icmp
      ? buildEcho({ kind: 'reply', from: GUEST, to: GATEWAY, payload })
      : buildUdp({
          from: { ...GUEST, port: 7 },
          to: { ...GATEWAY, port: udp.sourcePort },
          payload,
        });
  }
  const flip = (at: number) => (probe: Probe) =>
    answerTo(probe).map((byte, index) => (index === at ? byte ^ 2 : byte));

  test.each<[RegExp, (probe: Probe) => Uint8Array]>([
    [/71 bytes of payload, not 72/, (probe) => answerTo(probe, (bytes) => bytes.subarray(0, -1))],
    [/a payload that no probe had/, (probe) => answerTo(probe, () => new Uint8Array(2))],
    [/differs from it at byte 58/, flip(100)],
    [/not the device's MAC/, flip(11)],
    [/wrong IP header checksum/, flip(24)],
    [/wrong (ICMP|UDP) checksum/, flip(41)],
  ])('is damaged: %s', (damage, makeAnswer) => {
    const probes = new Probes();
    probes.check(headersOf(answerTo(probes.create({ protocol, size: 100 }))));
    expect(probes).toMatchObject({ answered: 1, damage: undefined });
    probes.check(headersOf(makeAnswer(probes.create({ protocol, size: 100 }))));
    expect(probes).toMatchObject({ answered: 1, damage: expect.stringMatching(damage) });
  });

  test('to a probe with a wrong checksum fails the check', async () => {
    const isAnswered = async (spec) => {
      const { icmp, udp } = headersOf(new Probes().create(spec).frame);
      return !(icmp ?? udp).checksumIsRight;
    };
    const context = { traffic: { protocols: [protocol], isAnswered } };
    await expect(checkChecksums(context as never)).rejects.toThrow('whose checksum was wrong');
  });
});

test('the DHCP server gives its one address, refuses any other, and ignores junk', () => {
  const [mac, ip] = [0x4201_0a00_0002, 0x0a00_0002];
  const ask = (fields) => {
    const reply = answerDhcp(encodeClientMessage(mac, { xid: 5, ...fields }));
    return decodeServerMessage(mac, headersOf(reply).udp.payload);
  };
  const parameters = { prefixLength: 24, mtu: 8896, leaseSeconds: 86_400 };
  expect(ask({ type: 'discover' })).toMatchObject({ type: 'offer', xid: 5, ip, parameters });
  expect(ask({ type: 'request', requested: ip })).toMatchObject({ type: 'ack', ip });
  expect(ask({ type: 'request', current: ip })).toMatchObject({ type: 'ack', ip });
  expect(ask({ type: 'request', requested: ip + 1 })).toMatchObject({ type: 'nak' });
  const discover = encodeClientMessage(mac, { type: 'discover', xid: 5 });
  for (const length of [0, 100, 241, 242])
    expect(answerDhcp(discover.subarray(0, length))).toBeUndefined();
});
