// An IPv4 NAT between two NICs, for TCP, UDP, pings and ICMP errors. SIGHUP resets both NICs.
//
//   sudo node nat.js iface:lan0 192.168.0.1/24 iface:wan0 198.51.100.2/24 198.51.100.1
import { mapAsync } from 'gvnic';
import { openHost } from 'gvnic/host';
import { openNicOn } from 'gvnic/model';
import { buildIcmpError, decode, flowKey, rewrite } from 'gvnic/packet';
import { filter } from 'rxjs';

/** Each side has a host, which answers ARP and pings, and finds the next hop's MAC address. */
async function open(where, address, gateway) {
  const { nic } = await openNicOn(where, { mtu: 1500 });
  const host = await openHost(nic, { address, gateway, portUnreachable: false });
  const isToUs = ({ headers }) => headers.ethernet.destination === nic.info.mac;
  const packets$ = nic.packets$.pipe(decode('ipv4'), filter(isToUs));
  return { nic, host, packets$, mac: nic.info.mac, ip: host.config.address };
}

const args = process.argv.slice(2);
const [lan, wan] = [await open(args[0], args[1]), await open(args[2], args[3], args[4])];
const keyOf = (packet) => flowKey(packet, { symmetric: true });
const [ports, clients] = [new Map(), new Map()];
let flows = 0;

async function goOut(packet) {
  const { ethernet, ip, tcp, udp, icmp } = packet.headers;
  if (ip.destination === lan.ip) return undefined;
  const expiry = { kind: 'time-exceeded', about: packet, from: { ip: lan.ip } };
  const error = ip.ttl <= 1 && buildIcmpError(expiry);
  if (error) return void lan.nic.send(error);
  const [key, port] = [keyOf(packet), (tcp ?? udp)?.sourcePort ?? icmp?.echo?.id];
  const client = { mac: ethernet.source, ip: ip.source, port };
  const from = { mac: wan.mac, ip: wan.ip, port: ports.get(key) ?? 1024 + (flows % 64_512) };
  const mac = await wan.host.resolve(ip.destination).catch(() => undefined);
  if (!mac || !rewrite(packet, { from, to: { mac }, ttl: 'decrement' })) return undefined;
  if (ports.has(key)) return packet;
  ports.set(key, from.port);
  clients.set(keyOf(packet), client);
  // The oldest flow makes room, so that memory is bounded and no port is in use twice.
  if (++flows > 64_000) for (const map of [ports, clients]) map.delete(map.keys().next().value);
  return packet;
}

function comeBack(packet) {
  const to = clients.get(keyOf(packet));
  return to && rewrite(packet, { from: { mac: lan.mac }, to, ttl: 'decrement' });
}

const reset = () => Promise.all([lan.nic.reset(), wan.nic.reset()]);
process.on('SIGHUP', () => reset().then(() => console.log('Reset.')));
console.log('Translating.');
await Promise.all([
  wan.nic.sendAll(lan.packets$.pipe(mapAsync(goOut), filter(Boolean))),
  lan.nic.sendAll(wan.packets$.pipe(filter(comeBack))),
]);
