// A DNS server. Our driver serves UDP, and the kernel TCP through the TAP gv0. SIGHUP resets the NIC.
//
//   sudo node dns-server.js 0000:00:05.0 gv0          then give gv0 addresses, by DHCP or by hand
//   sudo node dns-server.js iface:eth0 192.0.2.53/24 2001:db8::53/64      on its own, with no TCP
import { createServer } from 'node:net';
import dns from 'dns-packet';
import { openHost } from 'gvnic/host';
import { openNicOn } from 'gvnic/model';
import { mergeMap } from 'rxjs';

const zone = [{ name: 'www.example', type: 'A', data: '192.0.2.80' }];
for (const letter of 'abcdefghijkl')
  zone.push({ name: 'long.example', type: 'TXT', data: letter.repeat(250) });

/** Returns a list of the replies to a message: one to a query, and none to anything else. */
function answer(bytes, overTcp) {
  try {
    const { type, id, questions, additionals } = dns.decode(Buffer.from(bytes));
    const named = zone.filter(({ name }) => name === questions[0].name.toLowerCase());
    const answers = named.filter((record) => record.type === questions[0].type);
    const flags = dns.AUTHORITATIVE_ANSWER | (named.length > 0 ? 0 : 3); // 3 is NXDOMAIN.
    const reply = { type: 'response', id, questions, answers, flags };
    const room = additionals.find((record) => record.type === 'OPT')?.udpPayloadSize ?? 512;
    const cut = { ...reply, answers: [], flags: flags | dns.TRUNCATED_RESPONSE };
    if (type !== 'query') return [];
    if (overTcp) return [dns.streamEncode(reply)];
    return [dns.encode(dns.encodingLength(reply) > room ? cut : reply)];
  } catch {
    return [];
  }
}

function serveTcp(client, unread = Buffer.alloc(0)) {
  client.on('error', () => client.destroy());
  client.on('data', (chunk) => {
    unread = Buffer.concat([unread, chunk]);
    while (unread.length >= 2 && unread.length >= 2 + unread.readUint16BE()) {
      const end = 2 + unread.readUint16BE();
      for (const reply of answer(unread.subarray(2, end), true)) client.write(reply);
      unread = unread.subarray(end);
    }
  });
}

const [where, ...addresses] = process.argv.slice(2);
const { nic } = await openNicOn(where, { mtu: 1460 });
const tap = /[.:]/.test(addresses[0]) ? undefined : addresses[0];
const host = await openHost(nic, tap ? { tap } : { addresses });
if (tap) createServer(serveTcp).listen(53);
process.on('SIGHUP', () => nic.reset().then(() => console.log(JSON.stringify(host.stats()))));

const socket = host.udp(53, { fragment: true });
const repliesTo = (query) => answer(query.data).map((data) => ({ ...query, data }));
console.log('Serving.');
await socket.sendAll(socket.datagrams$.pipe(mergeMap(repliesTo)), { undeliverable: 'drop' });
