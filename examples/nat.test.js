// A vitest suite for nat.js. The kit's `nic` is the LAN, and its `output` is the WAN.
import { buildArp, buildEcho, buildIcmpError, buildTcp, buildUdp, headersOf } from 'gvnic/packet';
import { chaos, scenario } from 'gvnic/testing';
import { describe, expect, test } from 'vitest';
import { translate } from './nat.js';

const LAN = { mac: '42:01:0a:00:00:02', ip: '192.168.0.1' };
const WAN = { mac: '42:01:0a:00:00:04', ip: '198.51.100.2' };
const GATEWAY = { mac: '02:00:00:00:00:fe', ip: '198.51.100.1' };
const NEIGHBOUR = { mac: '02:00:00:00:00:fd', ip: '198.51.100.9' };
const SERVER = { ip: '203.0.113.7', port: 443 };
const client = (n, port = 5000) => ({ mac: `02:00:00:00:00:1${n}`, ip: `192.168.0.1${n}`, port });

const setup = {
  model: { mac: LAN.mac, wire: 'none' },
  output: { model: { mac: WAN.mac } },
  async app({ nics }) {
    const args = ['lan', `${LAN.ip}/24`, 'wan', `${WAN.ip}/24`, GATEWAY.ip];
    const { ended } = await translate(nics, args);
    await ended;
  },
};

const builders = {
  udp: buildUdp,
  tcp: buildTcp,
  ping: ({ kind, from, to, ...more }) =>
    buildEcho({ kind, from, to, id: kind ? to.port : from.port, ...more }),
};
const outward = (protocol, from, more) =>
  builders[protocol]({ from, to: { ...SERVER, mac: LAN.mac }, payload: 'request', ...more });
const inward = (protocol, to, more) =>
  builders[protocol]({
    ...(protocol === 'ping' && { kind: 'reply' }),
    from: { ...SERVER, mac: GATEWAY.mac },
    to,
    payload: 'reply',
    ...more,
  });

/** A frame's fields, so that a failed test shows which of them is wrong. */
function fieldsOf(frame) {
  const { ethernet, ip, udp, tcp, icmp } = headersOf(frame);
  const { sourcePort = icmp?.echo?.id, destinationPort = icmp?.echo?.id } = udp ?? tcp ?? {};
  return {
    from: { mac: ethernet.source, ip: ip.source, port: sourcePort },
    to: { mac: ethernet.destination, ip: ip.destination, port: destinationPort },
    ttl: ip.ttl,
    icmpType: icmp?.type,
    payload: Buffer.from((udp ?? tcp ?? icmp?.echo ?? ip).payload).toString('latin1'),
    frame,
  };
}

/** Runs `script` with `fromLan` and `fromWan`, which resolve with the IP packets that each side got. */
function withNat(script) {
  return scenario(setup, (stage) => {
    const [got, neighbours] = [{ lan: [], wan: [] }, [GATEWAY, NEIGHBOUR]];
    for (const [name, { model, arrive }] of Object.entries({ lan: stage, wan: stage.output })) {
      model.sent$.subscribe((frame) => {
        const { ip, arp } = headersOf(frame);
        if (ip) got[name].push(fieldsOf(frame));
        const from = neighbours.find((each) => each.ip === arp?.targetIp);
        if (from) void arrive([buildArp({ operation: 'reply', from, to: WAN })]);
      });
    }
    const feed =
      (side) =>
      async (...frames) => {
        await side.arrive(frames);
        await stage.sleep(10_000);
        return { lan: got.lan.splice(0), wan: got.wan.splice(0) };
      };
    return script({ ...stage, neighbours, fromLan: feed(stage), fromWan: feed(stage.output) });
  });
}

async function flapLinks({ model, output, sleep }) {
  for (const type of ['link-down', 'link-up']) {
    for (const each of [model, output.model]) each.fault({ type });
    await sleep(2000);
  }
}

describe.each(Object.keys(builders))('%s', (protocol) => {
  test('goes out from the outside address, and its reply comes back', () =>
    withNat(async ({ fromLan, fromWan }) => {
      const out = await fromLan(outward(protocol, client(1)));
      const to = {
        ...SERVER,
        mac: GATEWAY.mac,
        ...(protocol === 'ping' && { port: expect.any(Number) }),
      };
      expect(out).toMatchObject({ lan: [], wan: [{ from: WAN, to, ttl: 63, payload: 'request' }] });
      const from = { mac: LAN.mac, ip: SERVER.ip };
      expect(await fromWan(inward(protocol, out.wan[0].from))).toMatchObject({
        lan: [{ from, to: client(1), ttl: 63, payload: 'reply' }],
        wan: [],
      });
    }));

  test.each([
    ['a reset of both NICs', ({ nic, output }) => Promise.all([nic.reset(), output.nic.reset()])],
    ['a loss of both links', flapLinks],
    ['two idle minutes', ({ sleep }) => sleep(120_000)],
  ])('keeps one outside port for each flow, through %s', (_, upset) =>
    withNat(async ({ fromLan, fromWan, ...stage }) => {
      const clients = [client(1), client(2), client(1, 65_535), client(1, 0)];
      const open = async () => {
        const twice = clients.flatMap((each) => [each, each]);
        const { wan } = await fromLan(...twice.map((each) => outward(protocol, each)));
        return wan.map(({ from }) => from);
      };
      const ends = await open();
      expect(new Set(ends.map(({ port }) => port)).size, 'outside ports of 4 flows').toBe(4);
      await upset(stage);
      const { lan } = await fromWan(...ends.map((end) => inward(protocol, end)));
      expect(lan.map(({ to }) => to)).toEqual(clients.flatMap((each) => [each, each]));
      expect(await open()).toEqual(ends);
    }),
  );

  test('is not let in unasked, from another host, or with its TTL spent', () =>
    withNat(async ({ fromLan, fromWan }) => {
      const end = (await fromLan(outward(protocol, client(1)))).wan[0].from;
      const { lan } = await fromWan(
        inward(protocol, { ...end, port: end.port + 1 }),
        inward(protocol, { ...client(1), mac: WAN.mac }),
        inward(protocol, end, { from: { ...SERVER, mac: GATEWAY.mac, ip: '203.0.113.8' } }),
        inward(protocol, end, { ttl: 1 }),
      );
      expect(lan).toEqual([]);
    }));

  test('gets the ICMP error about its own packet', () =>
    withNat(async ({ fromLan, fromWan }) => {
      const sent = outward(protocol, client(1));
      const { frame } = (await fromLan(sent)).wan[0];
      const error = buildIcmpError({ kind: 'time-exceeded', about: frame, from: GATEWAY });
      const { lan } = await fromWan(error);
      expect(lan).toMatchObject([{ to: { mac: client(1).mac, ip: client(1).ip }, icmpType: 11 }]);
      // The quoted packet starts at byte 42, and has its source address and port from byte 12 on.
      expect(lan[0].frame.slice(42 + 12, 42 + 26)).toEqual(sent.slice(14 + 12, 14 + 26));
    }));
});

test('answers a TTL of 1 with an ICMP error, and forwards a TTL of 2', () =>
  withNat(async ({ fromLan }) => {
    expect(await fromLan(...[1, 2].map((ttl) => outward('udp', client(1), { ttl })))).toMatchObject(
      {
        lan: [{ from: LAN, to: { mac: client(1).mac, ip: client(1).ip }, icmpType: 11 }],
        wan: [{ ttl: 1 }],
      },
    );
  }));

test.each([64, 1])('with a TTL of %i, forwards nothing that is for itself or for others', (ttl) =>
  withNat(async ({ fromLan, fromWan }) => {
    const macs = [client(2).mac, 'ff:ff:ff:ff:ff:ff', '01:00:5e:00:00:fb'];
    const forOthers = macs.map((mac) => outward('udp', client(1), { to: { ...SERVER, mac }, ttl }));
    const forItself = [
      outward('udp', client(1), { to: { ...LAN, port: 9 }, ttl }),
      outward('ping', client(1), { to: LAN, ttl }),
    ];
    expect(await fromLan(...forOthers, ...forItself)).toMatchObject({
      lan: [{ from: LAN, icmpType: 0 }],
      wan: [],
    });
    const end = (await fromLan(outward('udp', client(1)))).wan[0].from;
    const forOther = inward('udp', { ...end, mac: NEIGHBOUR.mac });
    expect(await fromWan(forOther)).toEqual({ lan: [], wan: [] });
  }),
);

test('holds the LAN back while it waits for ARP or for the WAN, and loses nothing', () =>
  withNat(async ({ nic, output, arrive, sleep, fromLan }) => {
    const silent = { mac: LAN.mac, ip: '198.51.100.99', port: 9 };
    const obstacles = {
      ARP: () => arrive([outward('udp', client(1), { to: silent })]),
      'the WAN': () => output.model.fault({ type: 'stall-wire' }),
    };
    for (const [name, obstruct] of Object.entries(obstacles)) {
      await obstruct();
      const sending = fromLan(...Array.from({ length: 4000 }, (_, serial) => traffic(serial)));
      await sleep(1000);
      expect(nic.snapshot().queues[0].rx.state, `waiting for ${name}`).toBe('backpressured');
      output.model.fault({ type: 'resume-wire' });
      expect((await sending).wan.length).toBe(4000);
    }
  }));

test('holds the WAN back while the LAN takes nothing, and loses nothing', () =>
  withNat(async ({ model, output, sleep, fromLan, fromWan }) => {
    const end = (await fromLan(outward('udp', client(1)))).wan[0].from;
    model.fault({ type: 'stall-wire' });
    const sending = fromWan(...Array.from({ length: 4000 }, () => inward('udp', end)));
    await sleep(1000);
    expect(output.nic.snapshot().queues[0].rx.state).toBe('backpressured');
    model.fault({ type: 'resume-wire' });
    expect((await sending).lan.length).toBe(4000);
  }));

test('tells apart the flows of one client port: to each host, port and protocol', () =>
  withNat(async ({ fromLan, fromWan }) => {
    const flows = [
      ['udp', SERVER, GATEWAY],
      ['tcp', SERVER, GATEWAY],
      ['udp', { ...SERVER, port: 444 }, GATEWAY],
      ['udp', { ip: NEIGHBOUR.ip, port: 443 }, NEIGHBOUR],
    ];
    const { wan } = await fromLan(
      ...flows.map(([kind, to]) => outward(kind, client(1), { to: { ...to, mac: LAN.mac } })),
    );
    expect(wan.map(({ to }) => to)).toEqual(flows.map(([, to, { mac }]) => ({ ...to, mac })));
    const { lan } = await fromWan(
      ...flows.map(([kind], at) => inward(kind, wan[at].from, { from: wan[at].to })),
    );
    expect(lan).toMatchObject(flows.map(([, from]) => ({ from, to: client(1) })));
  }));

test(
  'when its ports have all been used, forgets its oldest flows and no others',
  () =>
    withNat(async ({ fromLan, fromWan }) => {
      const clients = Array.from({ length: 66_000 }, (_, n) => client(n % 2, 1 + (n >> 1)));
      const expectRoundTrip = async (from) => {
        const { wan } = await fromLan(outward('udp', from));
        expect((await fromWan(inward('udp', wan[0].from))).lan).toMatchObject([{ to: from }]);
      };
      const ends = [];
      for (let first = 0; first < clients.length; first += 11_000) {
        await expectRoundTrip(client(3));
        const frames = clients.slice(first, first + 11_000).map((each) => outward('udp', each));
        ends.push(...(await fromLan(...frames)).wan.map(({ from }) => from));
      }
      expect(ends.length, 'packets forwarded').toBe(clients.length);
      expect(ends.filter(({ port }) => port < 1024).length, 'reserved ports').toBe(0);
      const [forgotten, ...kept] = [3000, 6010, 40_000, 65_000, 65_999];
      const { lan } = await fromWan(...[forgotten, ...kept].map((n) => inward('udp', ends[n])));
      expect(lan.map(({ to }) => to)).toEqual(kept.map((n) => clients[n]));
      // A flow that has been forgotten, or has been busy all along, works when it next sends.
      for (const from of [clients[forgotten], client(3)]) await expectRoundTrip(from);
    }),
  120_000,
);

test('goes on after a neighbour that does not answer ARP, and finds it once it does', () =>
  withNat(async ({ fromLan, neighbours, sleep }) => {
    const to = { mac: LAN.mac, ip: '198.51.100.99', port: 9 };
    const frames = () => [outward('udp', client(1), { to }), outward('udp', client(1))];
    expect((await fromLan(...frames())).wan).toMatchObject([{ to: SERVER }]);
    for (const mac of ['02:00:00:00:00:a1', '02:00:00:00:00:a2']) {
      neighbours.unshift({ mac, ip: to.ip });
      await sleep(60_000);
      await fromLan(...frames());
      expect((await fromLan(...frames())).wan).toMatchObject([{ to: { mac } }, { to: SERVER }]);
    }
  }));

/** Sets 16 bits of a frame's IPv4 header, and keeps the header's checksum right (RFC 1624). */
function setIpWord(frame, at, value) {
  const view = new DataView(frame.buffer, frame.byteOffset + 14);
  view.setUint16(10, (view.getUint16(10) + view.getUint16(at) - value + 2 * 0xffff) % 0xffff);
  view.setUint16(at, value);
}

test('sends out both fragments of a datagram, and a datagram with no checksum', () =>
  withNat(async ({ fromLan }) => {
    const whole = outward('udp', client(1), { payload: 'x'.repeat(24) });
    const fragments = [0, 16].map((offset) => {
      const piece = Uint8Array.of(...whole.slice(0, 34), ...whole.slice(34 + offset, 50 + offset));
      setIpWord(piece, 2, 36);
      setIpWord(piece, 6, offset === 0 ? 0x2000 : offset / 8);
      return piece;
    });
    const { wan } = await fromLan(...fragments, whole.slice().fill(0, 40, 42));
    const from = { mac: WAN.mac, ip: WAN.ip };
    expect(wan).toMatchObject([{ from }, { from }, { from }]);
    expect([...wan[2].frame.subarray(40, 42)], 'the UDP checksum').toEqual([0, 0]);
  }));

test('forwards packets of the full MTU both ways, and nothing that is not IPv4', () =>
  withNat(async ({ fromLan, fromWan }) => {
    const payload = 'x'.repeat(1460);
    const ipv6 = { to: { mac: LAN.mac, ip: '2001:db8::7', port: 443 } };
    const { wan } = await fromLan(
      outward('udp', { ...client(1), ip: '2001:db8::1' }, ipv6),
      outward('tcp', client(1), { payload }),
    );
    expect(wan).toMatchObject([{ payload }]);
    expect((await fromWan(inward('tcp', wan[0].from, { payload }))).lan).toMatchObject([
      { payload },
    ]);
  }));

/** TCP and UDP from four clients, with three packets of a flow at a time. */
function traffic(serial) {
  const flow = Math.floor(serial / 3);
  const from = client(flow % 4, 5000 + (flow % 50));
  return outward(flow % 3 === 0 ? 'tcp' : 'udp', from, { payload: `request ${serial}` });
}

/** Everything goes out, and only replies come in. The kit checks that each reaches its own client. */
const should = { forward: (_, { on, isReply }) => on === 'nic' || isReply, by: 'payload' };

// In seed 117, a fault keeps the NAT from finding its gateway for a while.
test.each([1, 2, 5, 117])('lives through the faults, floods and junk of seed %i', async (seed) => {
  const result = await chaos(seed, { ...setup, should, traffic });
  expect(result.failure?.message).toBeUndefined();
});
