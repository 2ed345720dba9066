// A DHCP server on the wire.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { TAP } from '../device.js';

export async function startDhcp() {
  const flags = `--no-daemon --conf-file=/dev/null --port=0 --leasefile-ro --no-ping --bind-interfaces --interface=${TAP} --dhcp-range=10.0.0.50,10.0.0.60`;
  const dnsmasq = spawn('dnsmasq', flags.split(' '));
  await once(dnsmasq.stderr, 'data');
  return dnsmasq;
}
