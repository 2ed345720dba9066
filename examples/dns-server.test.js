// A vitest suite for dns-server.js. Its worker module is the app, and runs here on virtual time.
import dns from 'dns-packet';
import { openHost } from 'gvnic/host';
import { buildUdp, headersOf } from 'gvnic/packet';
import { chaos, scenario, sweep } from 'gvnic/testing';
import { expect, test } from 'vitest';
import serveUdp from './dns-server.js';

const MAC = '42:01:0a:00:00:02';
const SERVERS = ['192.0.2.53', '192.0.2.54', '2001:db8::53'];
const setup = {
  app: serveUdp,
  data: { addresses: ['192.0.2.53/24', '192.0.2.54/24', '2001:db8::53/64'] },
  model: { mac: MAC, mtu: 1460 },
};

function query(question, more) {
  return dns.encode({ type: 'query', id: 4321, questions: [question], ...more });
}

const withRoom = (udpPayloadSize) => ({
  additionals: [{ type: 'OPT', name: '.', udpPayloadSize }],
});

/** Sends messages from a client on a second NIC, and resolves with the replies. */
async function ask(messages, address = SERVERS[0]) {
  const replies = [];
  await scenario({ ...setup, peer: true }, async ({ peer, sleep }) => {
    const host = await openHost(peer.nic, { addresses: ['192.0.2.1/24', '2001:db8::1/64'] });
    const socket = host.udp();
    socket.datagrams$.subscribe(({ data, address: from, port }) =>
      replies.push({ ...dns.decode(Buffer.from(data)), from, port, bytes: data.length }),
    );
    for (const data of messages) await socket.send({ data, address, port: 53 });
    await sleep(1000);
  });
  return replies;
}

/** The fields of a reply that has the whole answer. */
const reply = (question, more) => ({
  port: 53,
  id: 4321,
  type: 'response',
  opcode: 'QUERY',
  rcode: 'NOERROR',
  flag_aa: true,
  flag_ra: false,
  flag_tc: false,
  questions: [question],
  ...more,
});
const WWW = { name: 'www.example', type: 'A' };
const LONG = { name: 'long.example', type: 'TXT' };

test.each(SERVERS)('answers a query to %s, from that address', async (address) => {
  expect(await ask([query(WWW)], address)).toMatchObject([
    reply(WWW, { from: address, answers: [{ ...WWW, data: '192.0.2.80' }] }),
  ]);
});

test.each([
  ['a name in any case', 'WwW.eXample', 'A', 'NOERROR', 1],
  ['a name that has no record of that type', 'www.example', 'AAAA', 'NOERROR', 0],
  ['an unknown name', 'nowhere.example', 'A', 'NXDOMAIN', 0],
  ['a name below a known one', 'a.www.example', 'A', 'NXDOMAIN', 0],
  ['the start of a known name', 'www.exam', 'A', 'NXDOMAIN', 0],
  ['the end of a known name', 'w.example', 'A', 'NXDOMAIN', 0],
  ['a name that every object has', 'constructor', 'A', 'NXDOMAIN', 0],
])('answers for %s', async (_, name, type, rcode, length) => {
  expect(await ask([query({ name, type })])).toMatchObject([
    reply({ name, type }, { rcode, answers: { length } }),
  ]);
});

test('answers each query by itself: repeated ones, any id, and after another type', async () => {
  const ids = [7, 7, 0, 65_535];
  const [, ...replies] = await ask([
    query({ ...WWW, type: 'AAAA' }),
    ...ids.map((id) => query(WWW, { id })),
  ]);
  expect(replies).toMatchObject(ids.map((id) => reply(WWW, { id, answers: [WWW] })));
});

test.each([SERVERS[0], SERVERS[2]])(
  'from %s, fragments a long answer, and truncates one that the client has no room for',
  async (address) => {
    const [{ bytes }] = await ask([query(LONG, withRoom(4096))], address);
    const rooms = [{}, withRoom(bytes), {}, withRoom(bytes - 1), withRoom(65_535)];
    const cut = reply(LONG, { flag_tc: true, answers: [] });
    const whole = reply(LONG, { answers: { length: 12 } });
    const queries = rooms.map((room) => query(LONG, room));
    expect(await ask(queries, address)).toMatchObject([cut, whole, cut, cut, whole]);
  },
);

test('ignores a response, and what is no DNS query, and goes on', async () => {
  const ignored = [
    query(WWW, { type: 'response' }),
    query(WWW, { questions: [] }),
    query(WWW).subarray(0, 20),
    new Uint8Array(0),
  ];
  expect(await ask([...ignored, query(WWW, { id: 1 })])).toMatchObject([{ id: 1 }]);
});

/** Queries from many clients, in both IP versions. Each has its own id. */
function traffic(serial) {
  const server = SERVERS[serial % 3];
  const ip = `${server.includes(':') ? '2001:db8::' : '192.0.2.'}${1 + (serial % 7)}`;
  return buildUdp({
    from: { mac: '02:00:00:00:00:01', ip, port: 4000 + (serial % 5) },
    to: { mac: MAC, ip: server, port: 53 },
    payload: query(WWW, { id: serial }),
  });
}

/** Each query gets one reply with its id. The kit checks that it goes to the client that asked. */
const should = {
  answer: true,
  by(frame) {
    const payload = headersOf(frame).udp?.payload;
    return payload && `id ${dns.decode(Buffer.from(payload)).id}`;
  },
};

test('goes on after a client that cannot be reached', async () => {
  const ids = [];
  await scenario({ ...setup, model: { ...setup.model, wire: 'none' } }, async (stage) => {
    stage.model.sent$.subscribe((frame) => ids.push(should.by(frame)));
    const from = { mac: '02:00:00:00:00:01', ip: '203.0.113.1', port: 0 };
    const to = { mac: MAC, ip: SERVERS[0], port: 53 };
    await stage.arrive([buildUdp({ from, to, payload: query(WWW) })]);
    await stage.sleep(10_000);
    await stage.arrive([traffic(3)]);
    await stage.sleep(10);
  });
  expect(ids).toContain('id 3');
});

test('loses no query while its link is down, or its wire is slow', () =>
  scenario({ ...setup, should }, async ({ model, arrive, sleep }) => {
    const queries = Array.from({ length: 3000 }, (_, serial) => traffic(serial));
    for (const [start, end] of [
      ['link-down', 'link-up'],
      ['stall-wire', 'resume-wire'],
    ]) {
      model.fault({ type: start, afterPackets: 100 });
      const arriving = arrive(queries.splice(0, 1500));
      await sleep(2000);
      model.fault({ type: end });
      await arriving;
    }
  }));

test('lives through a reset at any step', async () => {
  const options = { ...setup, should, model: { ...setup.model, ringSize: 64 } };
  const { steps, runs } = await sweep({ ...options, interruptions: ['reset'] }, ({ arrive }) =>
    arrive([0, 1, 2].map(traffic)),
  );
  expect(runs).toBe(steps);
});

test.each([1, 2, 3, 5])('lives through the faults, floods and junk of seed %i', async (seed) => {
  const result = await chaos(seed, { ...setup, should, traffic });
  expect(result.failure?.message).toBeUndefined();
});
