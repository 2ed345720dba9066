// Replies, floods and junk find the apps that mishandle them, and blame no other.
import { mapAsync } from 'gvnic';
import { openHost } from 'gvnic/host';
import {
  buildEcho,
  buildIcmpError,
  buildUdp,
  decode,
  flowKey,
  headersOf,
  rewrite,
} from 'gvnic/packet';
import { chaos, scenario } from 'gvnic/testing';
import * as rx from 'rxjs';
import { describe, expect, test } from 'vitest';

const end = (n, port = n) => ({ mac: `02:00:00:00:00:0${n}`, ip: `10.0.0.${n}`, port });
const verdictOf = async (seed, options) =>
  (await chaos(seed, options)).failure?.message ?? 'passed';
const calm = { quirks: [], format: 'dqo-rda' };

describe('an answer must go to the client that asked', () => {
  const queries = [1, 2].map((n) => buildUdp({ from: end(n), to: end(9), payload: 'same' }));
  const answer = (to) => buildUdp({ from: end(9), to, payload: 'SAME' });
  const senderOf = ({ headers }) => end(headers.udp.sourcePort);
  const run = (pick, should) => {
    const app = ({ nic }) => nic.sendAll(nic.packets$.pipe(decode(), rx.map(pick), rx.map(answer)));
    return scenario({ app, should }, ({ arrive }) => arrive(queries));
  };

  test.each([
    ['true', { answer: true, by: (frame) => headersOf(frame).udp.payload.length }],
    ['a function', { answer: () => true, by: () => 'key' }],
    ['a frame', { answer: (frame) => (frame.set(Buffer.from('SAME'), 42), frame), by: 'payload' }],
  ])('when the rule is %s', async (_, should) => {
    await run(senderOf, should);
    await expect(run(() => end(1), should)).rejects.toThrow(
      /1 packet to another address or port than the one that asked.* It was 10.0.0.2:2 that asked/,
    );
  });

  test('unless the rule returns the request, to go back as it came', async () => {
    const app = ({ nic }) => nic.sendAll(nic.packets$);
    const reflect = (rule) =>
      scenario({ app, should: { answer: rule, by: 'payload' } }, ({ arrive }) => arrive(queries));
    expect((await reflect((frame) => frame)).left).toBe(2);
    await expect(reflect(true)).rejects.toThrow(/another address or port/);
  });

  test('unless the rule addresses it elsewhere', () =>
    run(() => end(7), { answer: () => answer(end(7)), by: 'payload' }).then(({ left }) =>
      expect(left).toBe(2),
    ));
});

test('a wrong checksum fails an app that has no should', async () => {
  const spoil = rx.map(({ data }) => data.with(22, 1));
  const options = {
    app: ({ nic }) => nic.sendAll(nic.packets$.pipe(spoil)),
    model: { wire: 'none' },
  };
  await expect(scenario(options, ({ arrive, frames }) => arrive(frames(1)))).rejects.toThrow(
    /wrong IPv4 checksum/,
  );
});

describe('with output, chaos replies to what was forwarded', () => {
  const nat = (portOf, watch) => ({
    output: true,
    should: { forward: (_, { on, isReply }) => on === 'nic' || isReply, by: 'payload' },
    app({ nic, output }) {
      const clients = new Map();
      watch?.(nic, clients);
      const goOut = rx.filter((packet) => {
        const { sourcePort } = packet.headers.udp;
        clients.set(portOf(sourcePort), sourcePort);
        return rewrite(packet, { from: { ip: '198.51.100.2', port: portOf(sourcePort) } });
      });
      const comeBack = rx.filter((packet) => {
        const port = clients.get(packet.headers.udp.destinationPort);
        return port && rewrite(packet, { to: { ip: '10.0.0.1', port } });
      });
      return Promise.all([
        output.sendAll(nic.packets$.pipe(decode('udp'), goOut)),
        nic.sendAll(output.packets$.pipe(decode('udp'), comeBack)),
      ]);
    },
  });

  test('which a right NAT brings back, and nothing else', async () => {
    const { report } = await chaos(1, { ...nat((port) => port + 5000), model: calm });
    expect(report.left).toBeGreaterThan(0);
    expect(report.output.delivered).toBeGreaterThan(report.left);
  });

  test('and again at the end, which shows a NAT that a reset makes forget', async () => {
    const forget = (nic, clients) =>
      nic.state$.subscribe({ next: () => clients.clear(), error() {} });
    const verdict = await verdictOf(3, { ...nat((port) => port + 5000, forget), model: calm });
    expect(verdict).toMatch(/never sent, on nic, \d+ packets/);
  });

  test('which shows two clients that share an outside port', async () => {
    const options = { ...nat((port) => 5000 + (port % 2)), only: [] };
    expect(await verdictOf(1, options)).toMatch(/on nic, \d+ packets to another address or port/);
  });
});

test.each(['10.0.0.1', 'fd00::1'])('chaos answers a host that looks for %s', async (ip) => {
  let mac;
  const app = async ({ nic }) => {
    mac = await (await openHost(nic, { addresses: ['10.0.0.9/24', 'fd00::9/64'] })).resolve(ip);
  };
  const traffic = () => buildUdp({ from: end(3), to: end(4) });
  expect([await verdictOf(1, { app, traffic, only: [] }), mac]).toEqual([
    'passed',
    '02:00:00:00:00:fe',
  ]);
});

describe('a stateful firewall', () => {
  const firewall = {
    output: true,
    should: { forward: (_, { on, isReply }) => on === 'nic' || isReply },
    app({ nic, output }) {
      const open = new Set();
      const keyOf = (packet) => flowKey(packet, { symmetric: true });
      return Promise.all([
        output.sendAll(nic.packets$.pipe(rx.tap((packet) => open.add(keyOf(packet))))),
        nic.sendAll(output.packets$.pipe(rx.filter((packet) => open.has(keyOf(packet))))),
      ]);
    },
  };
  const exchange = (should, sent, returned) =>
    scenario({ ...firewall, should }, async ({ arrive, output, sleep }) => {
      await arrive(sent);
      await sleep(1);
      await output.arrive(returned);
    });

  test.each([12, 13])('is not blamed in seed %i, where traffic crosses', async (seed) => {
    expect(await verdictOf(seed, firewall)).toBe('passed');
  });

  test('lets in an ICMP error as a reply, and no ping that merely has the same id', async () => {
    const sent = [buildEcho({ from: end(1), to: end(2), id: 7 })];
    const error = buildIcmpError({
      kind: 'time-exceeded',
      about: sent[0],
      from: { ip: '10.0.0.3' },
    });
    const ping = buildEcho({ from: end(2), to: end(1), id: 7 });
    expect((await exchange(firewall.should, sent, [error, ping])).left).toBe(1);
  });

  test('is not blamed when clients send the same payloads', async () => {
    const udp = (from, to, payload) => buildUdp({ from: end(from), to: end(to), payload });
    const sent = [udp(3, 9, 'hello'), udp(3, 9, 'ok'), udp(1, 9, 'hello')];
    const should = { ...firewall.should, by: 'payload' };
    expect((await exchange(should, sent, [udp(9, 1, 'ok')])).left).toBe(1);
  });
});

describe('junk', () => {
  const reading = (read) => ({ app: ({ nic }) => nic.packets$.pipe(rx.map(read)), model: calm });

  test('crashes an app that takes each frame for UDP, in every third seed unless told', async () => {
    const options = reading((packet) => headersOf(packet).udp.sourcePort);
    expect(await verdictOf(2, options)).toMatch(/it failed with TypeError.*realistic-traffic/);
    expect(await verdictOf(2, { ...options, noise: false })).toBe('passed');
  });

  test('has every kind of frame', async () => {
    const kinds = new Set();
    const classify = ({ data }) => {
      const { ip, udp, tcp, icmp, arp, vlan, ipv4, ipv6 } = headersOf(data);
      const found = { tcp, icmp, arp, vlan, ipv6, fragment: ip?.isFragment, noIp: !ip };
      Object.assign(found, { cut: data.length < 34, wrongSum: ipv4?.checksumIsRight === false });
      found.shortMessage = udp?.checksumIsRight && udp.payload.length < 2;
      for (const [name, value] of Object.entries(found)) if (value) kinds.add(name);
    };
    expect(await verdictOf(1, { ...reading(classify), noise: true })).toBe('passed');
    expect(kinds.size, [...kinds].join()).toBe(10);
  });

  test('is never put to the rules of should, and may be forwarded or dropped', async () => {
    const should = {
      forward: (frame) => headersOf(frame).udp.sourcePort > 0,
      by: (frame) => Buffer.from(headersOf(frame).udp.payload).readUint32BE(),
    };
    for (const operator of [rx.identity, decode('udp')]) {
      const app = ({ nic }) => nic.sendAll(nic.packets$.pipe(operator));
      expect(await verdictOf(2, { app, should })).toBe('passed');
    }
  });
});

describe('a flood', () => {
  const after = (ms) => (packet) => rx.timer(ms).pipe(rx.map(() => packet));
  const slowly = (packet) => rx.firstValueFrom(after(2)(packet));
  const verdictWith = (operator) =>
    verdictOf(2, {
      app: ({ nic }) => nic.packets$.pipe(operator),
      should: { handle: true },
      model: calm,
      only: [0],
    });

  test.each([
    ['concatMap', rx.concatMap(after(2))],
    ['a very slow concatMap', rx.concatMap(after(500))],
    ['mergeMap with a limit', rx.mergeMap(after(5), 16)],
    [
      'concatMap after mapAsync',
      rx.pipe(
        mapAsync((packet) => packet),
        rx.concatMap(slowly),
      ),
    ],
  ])('shows the backlog behind %s', async (_, operator) => {
    expect(await verdictWith(operator)).toMatch(/its backlog only grows.*use mapAsync/);
  });

  test.each([
    ['mapAsync', mapAsync(slowly)],
    ['mapAsync with a high limit', mapAsync(slowly, { limit: 10_000 })],
    [
      'windows before mapAsync',
      rx.pipe(
        rx.bufferTime(2),
        rx.filter(({ length }) => length > 0),
        mapAsync((all) => slowly(all).then(slowly).then(slowly)),
      ),
    ],
    ['delay', rx.delay(2000)],
    ['bufferTime', rx.bufferTime(30)],
    ['mergeMap', rx.mergeMap((packet) => after(100 * (1 + (packet.data[35] % 8)))(packet))],
  ])('does not blame %s', async (_, operator) => {
    expect(await verdictWith(operator)).toBe('passed');
  });
});
