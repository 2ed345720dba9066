// Counts what a NIC receives by conversation, and shows the busiest. The traffic is a capture, sent
// round the software gVNIC's loopback. To use a real one, pass its PCI address to openNic.
import { fileURLToPath } from 'node:url';
import { openNic } from 'gvnic';
import { openCapture } from 'gvnic/capture';
import { createModel } from 'gvnic/model';
import { decode } from 'gvnic/packet';

const TOP = 5;
const file = process.argv[2] ?? fileURLToPath(new URL('sample.pcap.gz', import.meta.url));

const nic = await openNic(createModel({ wire: 'loopback' }));

const talkers = new Map();
const counting = nic.packets$.pipe(decode('ip')).forEach(({ data, headers }) => {
  const { ip, tcp, udp, icmp } = headers;
  const protocol = tcp ? 'TCP' : udp ? 'UDP' : icmp ? 'ICMP' : 'other';
  const name = `${protocol.padEnd(5)} ${ip.source} > ${ip.destination}`;
  const { packets, bytes } = talkers.get(name) ?? { packets: 0, bytes: 0 };
  talkers.set(name, { packets: packets + 1, bytes: bytes + data.length });
});

await nic.sendAll(await openCapture(file), { invalid: 'drop' });
await nic.close();
await counting;

const row = (bytes, packets, name) =>
  console.log(`${String(bytes).padStart(9)} ${String(packets).padStart(8)}  ${name}`);
const busiest = [...talkers].sort(([, a], [, b]) => b.bytes - a.bytes).slice(0, TOP);
row('bytes', 'packets', 'conversation');
for (const [name, { bytes, packets }] of busiest) row(bytes, packets, name);
