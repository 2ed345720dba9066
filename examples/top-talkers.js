// Counts what a NIC receives by conversation, and shows the busiest. One argument says where the
// traffic comes from:
//
//   node top-talkers.js trace.pcap        a capture, to its end
//   sudo node top-talkers.js iface:eth0   an interface, until Ctrl-C
//   sudo node top-talkers.js 00:05.0      a gVNIC, until Ctrl-C
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { openNicOn } from 'gvnic/model';
import { decode } from 'gvnic/packet';

const TOP = 5;
const where = process.argv[2] ?? fileURLToPath(new URL('sample.pcap.gz', import.meta.url));

const { nic, wireEnded, close } = await openNicOn(existsSync(where) ? `file:${where}` : where);

const talkers = new Map();
const counting = nic.packets$.pipe(decode('ip')).forEach(({ data, headers }) => {
  const { ip, tcp, udp, icmp } = headers;
  const protocol = tcp ? 'TCP' : udp ? 'UDP' : icmp ? 'ICMP' : 'other';
  const name = `${protocol.padEnd(5)} ${ip.source} > ${ip.destination}`;
  const { packets, bytes } = talkers.get(name) ?? { packets: 0, bytes: 0 };
  talkers.set(name, { packets: packets + 1, bytes: bytes + data.length });
});

await Promise.race([wireEnded, counting, once(process, 'SIGINT')]).finally(close);
await counting;

const row = (bytes, packets, name) =>
  console.log(`${String(bytes).padStart(9)} ${String(packets).padStart(8)}  ${name}`);
const busiest = [...talkers].sort(([, a], [, b]) => b.bytes - a.bytes).slice(0, TOP);
row('bytes', 'packets', 'conversation');
for (const [name, { bytes, packets }] of busiest) row(bytes, packets, name);
