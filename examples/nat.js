// An IPv4 NAT between two NICs, for TCP, UDP, pings and ICMP errors. SIGHUP resets both NICs.
//   sudo node nat.js [--workers 2] iface:lan0 192.168.0.1/24 iface:wan0 198.51.100.2/24 198.51.100.1
import { realpathSync } from 'node:fs';
import { mapAsync } from 'gvnic';
import { openHost } from 'gvnic/host';
import { openNicOn } from 'gvnic/model';
import { buildIcmpError, decode, flowKey, rewrite } from 'gvnic/packet';
import { filter } from 'rxjs';

/** Each side has a host, which answers ARP and pings, and finds the next hop's MAC address. */
async function sideOf(nic, address, gateway) {
  const host = await openHost(nic, { address, gateway, portUnreachable: false });
  const isToUs = ({ headers }) => headers.ethernet.destination === nic.info.mac;
  const packets$ = nic.packets$.pipe(decode('ipv4'), filter(isToUs));
  return { nic, host, packets$, mac: nic.info.mac, ip: host.config.address };
}

export async function translate(nics, args, { firstSuitable, onUnknown } = {}) {
  const [lan, wan] = [await sideOf(nics[0], args[1]), await sideOf(nics[1], args[3], args[4])];
  const keyOf = (packet) => flowKey(packet, { symmetric: true });
  const [ports, clients, count] = [new Map(), new Map(), { ports: 0 }];
  const nextEnd = () => ({ mac: wan.mac, ip: wan.ip, port: 1024 + (count.ports++ % 64_512) });
  async function goOut(packet) {
    const { ethernet, ip, tcp, udp, icmp } = packet.headers;
    if (ip.destination === lan.ip) return undefined;
    const expiry = { kind: 'time-exceeded', about: packet, from: { ip: lan.ip } };
    const error = ip.ttl <= 1 && buildIcmpError(expiry);
    if (error) return void lan.nic.send(error);
    const [key, port] = [keyOf(packet), (tcp ?? udp)?.sourcePort ?? icmp?.echo?.id];
    const client = { mac: ethernet.source, ip: ip.source, port };
    const from = ports.get(key) ?? firstSuitable?.(nextEnd, packet) ?? nextEnd();
    const mac = await wan.host.resolve(ip.destination).catch(() => undefined);
    if (!mac || !rewrite(packet, { from, to: { mac }, ttl: 'decrement' })) return undefined;
    if (!ports.has(key)) clients.set(keyOf(packet), client);
    // The oldest flow makes room, so that memory is bounded and a port is free when its turn comes.
    if (ports.set(key, from).size > 60_000 / nics[1].info.queues)
      for (const map of [ports, clients]) map.delete(map.keys().next().value);
    return packet;
  }
  function comeBack(packet) {
    const to = clients.get(keyOf(packet));
    return to && rewrite(packet, { from: { mac: lan.mac }, to, ttl: 'decrement' });
  }
  const out = wan.nic.sendAll(lan.packets$.pipe(mapAsync(goOut), filter(Boolean)));
  const back$ = wan.packets$.pipe(filter((each) => comeBack(each) || onUnknown?.(each)));
  return { comeBack, ended: Promise.all([out, lan.nic.sendAll(back$)]) };
}

if (realpathSync(process.argv[1]) === import.meta.filename) {
  const queues = process.argv[2] === '--workers' ? Number(process.argv.splice(2, 2)[1]) : undefined;
  const [args, options] = [process.argv.slice(2), { mtu: 1500, queues, forWorkers: queues > 0 }];
  const nics = [(await openNicOn(args[0], options)).nic, (await openNicOn(args[2], options)).nic];
  await (queues ? (await import('./nat-workers.js')).start : translate)(nics, args);
  const reset = () => Promise.all(nics.map((nic) => nic.reset()));
  process.on('SIGHUP', () => reset().then(() => console.log('Reset.')));
  console.log('Translating.');
}
