// A DNS server. Our driver serves UDP, and the kernel TCP through the TAP gv0. SIGHUP resets the NIC.
//   sudo node dns-server.js [--workers 2] 0000:00:05.0 gv0     then give gv0 addresses, as by DHCP
//   sudo node dns-server.js iface:eth0 192.0.2.53/24 2001:db8::53/64      on its own, with no TCP
import { realpathSync } from 'node:fs';
import { createServer } from 'node:net';
import dns from 'dns-packet';
import { openHost } from 'gvnic/host';
import { openNicOn } from 'gvnic/model';
import { startWorkers } from 'gvnic/workers';
import { mergeMap } from 'rxjs';

const zone = Array(12).fill({ name: 'long.example', type: 'TXT', data: 'x'.repeat(250) });
zone.push({ name: 'www.example', type: 'A', data: '192.0.2.80' });

/** Returns a list of the replies to a message: one to a query, and none to anything else. */
function answer(bytes, encode, room) {
  try {
    const { type, id, questions, additionals } = dns.decode(Buffer.from(bytes));
    const named = zone.filter(({ name }) => name === questions[0].name.toLowerCase());
    const answers = named.filter((record) => record.type === questions[0].type);
    const flags = dns.AUTHORITATIVE_ANSWER | (named.length > 0 ? 0 : 3); // 3 is NXDOMAIN.
    const reply = { type: 'response', id, questions, answers, flags };
    room ??= additionals.find((record) => record.type === 'OPT')?.udpPayloadSize ?? 512;
    const cut = { ...reply, answers: [], flags: flags | dns.TRUNCATED_RESPONSE };
    return type === 'query' ? [encode(dns.encodingLength(reply) > room ? cut : reply)] : [];
  } catch {
    return [];
  }
}

function serveTcp(client, unread = Buffer.alloc(0)) {
  client.on('error', () => client.destroy());
  client.on('data', (chunk) => {
    unread = Buffer.concat([unread, chunk]);
    for (let end; unread.length >= 2 && unread.length >= (end = 2 + unread.readUint16BE());) {
      client.write(Buffer.concat(answer(unread.subarray(2, end), dns.streamEncode, 0xffff)));
      unread = unread.subarray(end);
    }
  });
}

export default async function serveUdp(queues, host) {
  const socket = (host ?? (await openHost(queues, queues.data))).udp(53, { fragment: true });
  const repliesTo = (query) => answer(query.data, dns.encode).map((data) => ({ ...query, data }));
  await socket.sendAll(socket.datagrams$.pipe(mergeMap(repliesTo)), { undeliverable: 'drop' });
}

if (realpathSync(process.argv[1]) === import.meta.filename) {
  const queues = process.argv[2] === '--workers' ? Number(process.argv.splice(2, 2)[1]) : undefined;
  const [where, ...addresses] = process.argv.slice(2);
  const { nic } = await openNicOn(where, { mtu: 1460, queues, forWorkers: queues > 0 });
  const data = /[.:]/.test(addresses[0]) ? { addresses } : { tap: addresses[0] };
  const host = await openHost(nic, data);
  if (data.tap) createServer(serveTcp).listen(53);
  if (queues) await startWorkers(nic, import.meta.url, { data, restarts: Infinity });
  else void serveUdp(nic, host);
  process.on('SIGHUP', () => nic.reset().then(() => console.log(JSON.stringify(host.stats()))));
  console.log('Serving.');
}
